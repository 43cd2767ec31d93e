package experiments

import "testing"

func TestNearAlwaysFindsANearProviderQuicklyAndCheaply(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	// Each service has the thesis's 30 providers.
	near := measure(t, Request{Experiment: "discovery", Nodes: 240, Seed: 1, Set: []string{"services=20", "queries=1000", "settle=30s"}})
	within(t, near, "success_pct", 100, 100)
	within(t, near, "locality_failure_pct", 0, 2)
	within(t, near, "messages_mean", 1, 8)
	within(t, near, "latency_ms_p50", 1, 100)
}

func TestDiscoveryIsJudgedFromOutside(t *testing.T) {
	req := Request{Experiment: "discovery", Nodes: 100, Seed: 1, Overlay: "chord", Set: []string{"services=20", "queries=300", "settle=5s", "scheme=pass", "m=4"}}
	within(t, measure(t, req), "success_pct", 0, 5) // next to no node has four digits of a key
	req.Set = append(req.Set, "m=0")
	within(t, measure(t, req), "locality_failure_pct", 10, 100) // fingers know no regions
}
