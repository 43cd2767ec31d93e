package experiments

import "testing"

func TestSearchesStayUnderThePapersCount(t *testing.T) {
	for search, most := range map[string]float64{"broadcast": 200.1, "auto": 100, "cw": 100} {
		metrics := measure(t, Request{Experiment: "gnls", Nodes: 100, Seed: 1, Set: []string{"search=" + search, "trials=8"}})
		within(t, metrics, "found_pct", 100, 100)
		within(t, metrics, "repaired_pct", 100, 100)
		within(t, metrics, "messages_mean", 10, most)
		within(t, metrics, "copies_per_record", 6, 6)
	}
}

func TestOtherKeysSaveWhatReplicasAloneWouldLose(t *testing.T) {
	run := func(keys string) Fields {
		return measure(t, Request{Experiment: "gnls", Nodes: 60, Seed: 1, Set: []string{"kill=0.4", "replicas=2", "records=100", "keys=" + keys}})
	}
	within(t, run("1"), "found_pct", 50, 99)
	within(t, run("5"), "found_pct", 100, 100)
}
