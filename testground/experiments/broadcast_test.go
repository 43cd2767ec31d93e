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
