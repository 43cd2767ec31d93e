package experiments

import "testing"

func TestEveryLookupIsRightAtRestAndWarmOnesTakeOneHop(t *testing.T) {
	eachOverlay(t, func(t *testing.T, overlay string) {
		req := Request{Experiment: "routing", Nodes: 100, Seed: 1, Overlay: overlay, Set: []string{"lookups=500", "settle=30s"}}
		cold := measure(t, req)
		within(t, cold, "correct_pct", 100, 100)
		within(t, cold, "hops_mean", 1.2, 6)
		within(t, cold, "stretch_mean", 1, 6)
		req.Set = append(req.Set, "cache=on")
		warm := measure(t, req)
		within(t, warm, "correct_pct", 100, 100)
		within(t, warm, "hops_mean", 0.9, 1.1)
	})
}
