package broadcast

import (
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays/overlaytest"
)

// Such a member answers its overlay, so it keeps its place, and every repair finds it again.
func TestAskGoesAroundMembersThatHaveNoTree(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		const size, bare, framesForNode = 40, 3, 6
		w := newWorld(t, build, size)
		for range bare {
			h := w.Add()
			overlaytest.Join(t, w.Network, h, build(h.Env), w.nodes[0].Peer())
		}
		w.serveCensus()
		for _, asker := range w.nodes[:8] {
			w.RunFor(time.Minute)
			began, frames := w.Elapsed(), 0
			w.Sent = func(_, _ *sim.Host, f wire.Frame) {
				if f.Protocol == protocol {
					frames++
				}
			}
			result, answers := w.ask(asker, everyone)
			if took := w.Elapsed() - began; result != (Result{size, true}) || answers != size || took > 5*time.Second || frames > framesForNode*size {
				t.Errorf("node %d: %+v and %d answers, for %d frames in %s", asker.Index, result, answers, frames, took)
			}
		}
	})
}
