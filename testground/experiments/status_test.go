package experiments

import "testing"

func TestPrefixIDsShortenTheWayOfStatus(t *testing.T) {
	hops := func(ids string) float64 {
		m := measure(t, Request{Experiment: "status", Overlay: "chord", Nodes: 80, Seed: 1, Set: []string{"ids=" + ids, "metric=hops", "settle=10s"}})
		within(t, m, "complete_steps", 2, 10)
		return m.Number("physical_hops_mean")
	}
	if random, prefix := hops("random"), hops("prefix"); prefix > 0.8*random {
		t.Errorf("%.2f hops with prefix IDs, and %.2f with random ones", prefix, random)
	}
}
