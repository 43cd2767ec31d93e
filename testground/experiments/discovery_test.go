package experiments

import (
	"testing"
)

// smallThesis keeps the thesis's 30 providers of each service, on fewer nodes.
func smallThesis(set ...string) Request {
	return Request{Experiment: "discovery", Nodes: 240, Seed: 1, Set: append([]string{"services=20", "queries=1000", "settle=30s"}, set...)}
}

func TestNearAlwaysFindsANearProviderWithHalfTheMessagesOfCPASS(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	near := measure(t, smallThesis())
	within(t, near, "success_pct", 100, 100)
	within(t, near, "locality_failure_pct", 0, 2)
	within(t, near, "messages_mean", 1, 8)
	within(t, near, "latency_ms_p50", 1, 100)
	cpass := measure(t, smallThesis("scheme=cpass"))
	within(t, cpass, "success_pct", 99, 100)
	within(t, cpass, "messages_mean", 2*near.Number("messages_mean"), 20)
}

func TestDiscoveryIsJudgedFromOutside(t *testing.T) {
	req := Request{Experiment: "discovery", Nodes: 100, Seed: 1, Overlay: "chord", Set: []string{"services=20", "queries=300", "settle=5s", "scheme=pass", "m=4"}}
	within(t, measure(t, req), "success_pct", 0, 5) // next to no node has four digits of a key
	req.Set = append(req.Set, "m=0")
	within(t, measure(t, req), "locality_failure_pct", 10, 100) // fingers know no regions
}
