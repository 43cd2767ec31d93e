package experiments

import "testing"

func TestBroadcastReachesEveryLiveNodeWithOneCopy(t *testing.T) {
	eachOverlay(t, func(t *testing.T, overlay string) {
		m := measure(t, Request{Experiment: "broadcast", Overlay: overlay, Nodes: 60, Seed: 1, Set: []string{"fail=0.1", "settle=10s"}})
		within(t, m, "delivered_pct", 100, 100)
		within(t, m, "reached_pct", 100, 100)
		within(t, m, "copies_per_node", 1, 1.05)
		within(t, m, "heard_twice", 0, 0)
	})
}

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
