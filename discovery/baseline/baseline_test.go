package baseline_test

import (
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/baseline"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack/servicetest"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays/overlaytest"
)

func flooding(t *testing.T, seed uint64, depth int) *servicetest.World {
	baselines := map[*servicetest.Node]*baseline.Baseline{}
	w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: seed}, Overlay: "chord", Size: 40, Built: func(n *servicetest.Node) {
		baselines[n] = baseline.Register(n.Env, n.Overlay, n.Services, depth)
	}})
	w.RunFor(20 * time.Second)
	for _, n := range w.Live() {
		n.Go(baselines[n].Meet)
	}
	w.RunFor(5 * time.Second)
	return w
}

func TestDeeperFloodFindsMoreAndCostsSeveralTimesAsMuch(t *testing.T) {
	overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
		worlds := []*servicetest.World{flooding(t, seed, 1), flooding(t, seed, 2)}
		for _, scheme := range []string{baseline.BFS, baseline.RandomBFS, baseline.Sector} {
			var found, cost [2]int
			for i, w := range worlds {
				w.Must(w.Offer(w.Holders("print", 0)[0], discovery.Offer{Service: scheme, Scheme: scheme}))
				for _, n := range w.Live() {
					found[i] += len(w.Find(n, discovery.Query{Service: scheme, Scheme: scheme}).Providers)
				}
				sent := 0
				w.Sent = func(_, _ *sim.Host, f wire.Frame) {
					if f.Kind == wire.KindRequest && f.Name() == "baseline.flood" {
						sent++
					}
				}
				if cost[i] = w.Find(w.Live()[0], discovery.Query{Service: "unknown", Scheme: scheme}).Messages; cost[i] != sent {
					t.Errorf("%s counts %d of %d requests", scheme, cost[i], sent)
				}
			}
			if found[0] < 2 || found[1] <= found[0] || cost[1] < 4*cost[0] || scheme == baseline.RandomBFS && cost != [2]int{10, 110} {
				t.Errorf("%s at depths 1 and 2: %v of 40 find it, and a miss costs %v", scheme, found, cost)
			}
		}
	})
}
