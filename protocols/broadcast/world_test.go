package broadcast

import (
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/chord"
)

const seed = 7

type builder func(*wire.Env) overlays.Overlay

func newChord(env *wire.Env) overlays.Overlay { return chord.New(env, overlays.PeerID(env.Self().ID)) }

func onEachOverlay(t *testing.T, test func(*testing.T, builder)) {
	t.Run("chord", func(t *testing.T) { test(t, newChord) })
}

type node struct {
	*sim.Host
	overlay overlays.Overlay
	tree    *Tree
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
	n := &node{Host: h, overlay: w.build(h.Env)}
	n.tree = NewTree(h.Env, n.overlay)
	if h.Index == 0 {
		h.Run(n.overlay.Create)
		return n
	}
	w.do(n, func(t *wire.Task) {
		if err := n.overlay.Join(t, w.nodes[0].Peer()); err != nil {
			w.t.Errorf("join: %v", err)
		}
	})
	return n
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
