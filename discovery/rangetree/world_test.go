package rangetree_test

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/stack/servicetest"
	"github.com/waypost/waypost/internal/wire"
)

const (
	seed = 1
	tic  = time.Second
)

type node = servicetest.Node

// world is whole nodes on the paper's grid.
type world struct {
	*servicetest.World
	t    *testing.T
	grid *sim.Grid
}

func newWorld(t *testing.T, size int, overlay string, config rangetree.Config) *world {
	if testing.Short() && size > 40 {
		t.Skip("too slow for -short")
	}
	t.Logf("seed %d", seed)
	config.Hop = 2 * sim.GridLink
	grid := sim.NewGrid(seed, size)
	return &world{t: t, grid: grid, World: servicetest.New(t, servicetest.Config{
		Config:  sim.Config{Seed: seed, Latency: grid, Encode: size <= 40},
		Overlay: overlay, Size: size, Services: stack.ServicesConfig{Tree: config},
	})}
}

// cluster has every node join the tree, and lets the mesh form.
func (w *world) cluster() *world {
	w.t.Helper()
	for _, n := range w.Live() {
		w.Must(w.Try(n, n.RangeTree.Join))
	}
	w.RunFor(20 * tic)
	return w
}

func (w *world) advertise(n *node, service string, hops int) {
	w.t.Helper()
	w.Must(w.Offer(n, discovery.Offer{Service: service, Scheme: rangetree.Name, Range: hops}))
}

// find returns the indexes of the providers that a node finds.
func (w *world) find(n *node, q discovery.Query) []int {
	w.t.Helper()
	q.Scheme = rangetree.Name
	return w.Named(w.Find(n, q))
}

// wantFound has every node ask, and find the provider exactly if it is within hops.
func (w *world) wantFound(q discovery.Query, provider *node, hops int) {
	w.t.Helper()
	for _, n := range w.Live() {
		var want []int
		if w.grid.Hops(n.Index, provider.Index) <= hops {
			want = []int{provider.Index}
		}
		if got := w.find(n, q); !slices.Equal(got, want) {
			w.t.Fatalf("node %d, %d hops away, finds %v for %s, want %v", n.Index, w.grid.Hops(n.Index, provider.Index), got, q.Service, want)
		}
	}
}

func (w *world) where(holds func(*node) bool) []*node {
	return slices.DeleteFunc(w.Live(), func(n *node) bool { return !holds(n) })
}

func (w *world) roots() []*node {
	return w.where(func(n *node) bool { s := n.RangeTree.State(); return s.Level > 0 && s.Parent == "" })
}

func (w *world) atLevel(level int) []*node {
	return w.where(func(n *node) bool { return n.RangeTree.State().Level == level })
}

// parentOf returns the live server that a node reports to.
func (w *world) parentOf(child *node) *node {
	return w.where(func(n *node) bool { return n.ID == child.RangeTree.State().Parent })[0]
}

// outcome counts the ends of a crowd's lookups.
type outcome struct{ found, missed, failed int }

// flashCrowd has random nodes ask for a service, at a rate a tic, for some tics.
func (w *world) flashCrowd(askers []*node, service string, rate, tics int) *outcome {
	o := new(outcome)
	for range rate * tics {
		n := askers[w.Rand().IntN(len(askers))]
		n.Go(func(t *wire.Task) {
			switch answer, err := n.Services.Find(t, discovery.Query{Service: service, Scheme: rangetree.Name, Raw: true}); {
			case err != nil:
				o.failed++
			case len(answer.Providers) == 0:
				o.missed++
			default:
				o.found++
			}
		})
		w.RunFor(tic / time.Duration(rate))
	}
	return o
}
