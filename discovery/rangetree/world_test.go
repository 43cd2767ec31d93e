package rangetree_test

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
)

const (
	seed = 1
	tic  = time.Second
	addr = "192.0.2.1:80"
)

type node struct {
	*sim.Host
	*stack.Stack
}

// world is whole nodes on the paper's grid.
type world struct {
	*sim.Network
	t       *testing.T
	grid    *sim.Grid
	overlay string
	config  rangetree.Config
	nodes   []*node
}

func newWorld(t *testing.T, size int, overlay string, config rangetree.Config) *world {
	if testing.Short() && size > 40 {
		t.Skip("too slow for -short")
	}
	t.Logf("seed %d", seed)
	config.Hop = 2 * sim.GridLink
	w := &world{t: t, grid: sim.NewGrid(seed, size), overlay: overlay, config: config}
	w.Network = sim.New(sim.Config{Seed: seed, Latency: w.grid, Encode: size <= 40})
	t.Cleanup(w.Close)
	for range size {
		w.start(w.Add(), false)
	}
	return w
}

func (w *world) start(h *sim.Host, client bool) *node {
	n := &node{Host: h}
	config := stack.Config{Params: &stack.Params{Overlay: w.overlay}, Client: client, Services: &stack.ServicesConfig{Tree: w.config}}
	if len(w.nodes) > 0 {
		config.Join = []wire.Peer{w.nodes[0].Peer()}
	}
	h.Run(func() { n.Stack = stack.Start(h.Env, config) })
	if !w.RunUntil(time.Minute, n.Ready) {
		w.t.Fatalf("node %d is not ready: %s", h.Index, n.Waiting())
	}
	w.nodes = append(w.nodes, n)
	return n
}

func (w *world) do(n *node, body func(*wire.Task) error) {
	w.t.Helper()
	var err error
	if !w.Do(n.Host, time.Minute, func(t *wire.Task) { err = body(t) }) || err != nil {
		w.t.Fatalf("node %d did not finish: %v", n.Index, err)
	}
}

// cluster has every node take its place, and lets the mesh form.
func (w *world) cluster() *world {
	w.t.Helper()
	for _, n := range w.nodes {
		w.do(n, n.RangeTree.Join)
	}
	w.RunFor(20 * tic)
	return w
}

func (w *world) advertise(n *node, service string, hops int) {
	w.t.Helper()
	w.do(n, func(t *wire.Task) error {
		return n.Services.Advertise(t, discovery.Offer{Service: service, Addr: addr, Scheme: rangetree.Name, Range: hops}, true)
	})
}

func (w *world) withdraw(n *node, service string) {
	w.t.Helper()
	w.do(n, func(t *wire.Task) error { return n.Services.Withdraw(t, service) })
}

// find returns the indexes of the providers that a node finds.
func (w *world) find(n *node, q discovery.Query) (found []int) {
	w.t.Helper()
	q.Scheme = rangetree.Name
	w.do(n, func(t *wire.Task) error {
		answer, err := n.Services.Find(t, q)
		for _, p := range answer.Providers {
			found = append(found, w.Host(p.Peer.ID).Index)
		}
		return err
	})
	return found
}

// wantFound has every node ask, and find the provider exactly if it is within hops.
func (w *world) wantFound(q discovery.Query, provider *node, hops int) {
	w.t.Helper()
	for _, n := range w.nodes {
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
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return !holds(n) })
}

func (w *world) roots() []*node {
	return w.where(func(n *node) bool { s := n.RangeTree.State(); return s.Level > 0 && s.Parent == "" })
}

func (w *world) atLevel(level int) []*node {
	return w.where(func(n *node) bool { return n.RangeTree.State().Level == level })
}

func (w *world) crash(victims ...*node) {
	for _, n := range victims {
		n.Crash()
	}
	w.nodes = w.where(func(n *node) bool { return n.Up() })
}

// outcome counts the ends of a crowd's lookups.
type outcome struct{ found, missed, failed int }

// crowd has random nodes ask for a service, at a rate a tic, for some tics.
func (w *world) crowd(askers []*node, service string, rate, tics int) *outcome {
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

// count returns a counter of the requests of the tree's methods whose names pass.
func (w *world) count(passes func(name string) bool) *int {
	count := new(int)
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Protocol.Name == rangetree.Name && passes(f.Name()) {
			*count++
		}
	}
	return count
}
