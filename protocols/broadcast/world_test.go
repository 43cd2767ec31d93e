package broadcast

import (
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/can"
	"github.com/waypost/waypost/overlays/chord"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/overlays/pastry"
)

const seed = 7

type builder func(*wire.Env) overlays.Overlay

func newChord(env *wire.Env) overlays.Overlay { return chord.New(env, overlays.PeerID(env.Self().ID)) }

func onEachOverlay(t *testing.T, test func(*testing.T, builder)) {
	t.Run("chord", func(t *testing.T) { test(t, newChord) })
	t.Run("pastry", func(t *testing.T) {
		test(t, func(env *wire.Env) overlays.Overlay {
			return pastry.New(env, overlays.PeerID(env.Self().ID), pastry.Config{})
		})
	})
	t.Run("can", func(t *testing.T) {
		test(t, func(env *wire.Env) overlays.Overlay {
			return can.New(env, overlays.PeerID(env.Self().ID), can.Config{Dims: 2})
		})
	})
}

type node struct {
	*sim.Host
	overlay overlays.Overlay
	tree    *Tree
	topics  *Topics
}

type world struct {
	*sim.Network
	t     *testing.T
	build builder
	nodes []*node
	// frames counts the requests and notices that arrived, by method.
	frames map[string]int
}

func newWorld(t *testing.T, build builder, size int) *world {
	t.Logf("seed %d", seed)
	w := &world{Network: sim.New(sim.Config{Seed: seed, Encode: true}), t: t, build: build, frames: map[string]int{}}
	t.Cleanup(w.Close)
	for range size {
		w.nodes = append(w.nodes, w.start(w.Add()))
	}
	w.RunFor(time.Minute)
	w.Delivered = func(_, _ *sim.Host, f wire.Frame) {
		if f.Kind == wire.KindRequest || f.Kind == wire.KindNotice {
			w.frames[f.Name()]++
		}
	}
	return w
}

func (w *world) start(h *sim.Host) *node {
	n := newNode(h, w.build(h.Env))
	if h.Index == 0 {
		h.Run(n.overlay.Create)
	} else {
		overlaytest.Join(w.t, w.Network, h, n.overlay, w.nodes[0].Peer())
	}
	return n
}

func newNode(h *sim.Host, o overlays.Overlay) *node {
	tree := NewTree(h.Env, o)
	return &node{Host: h, overlay: o, tree: tree, topics: NewTopics(tree)}
}

func (w *world) do(n *node, body func(*wire.Task)) {
	w.t.Helper()
	if !w.Do(n.Host, 10*time.Minute, body) {
		w.t.Fatal("the task did not end")
	}
}

// crash stops every step-th node but the first, and returns how many are left.
func (w *world) crash(step int) (live int) {
	for i, n := range w.nodes {
		if i%step == step-1 {
			n.Crash()
		} else {
			live++
		}
	}
	return live
}
