package broadcast

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// capture sends a message and returns its post, addressed to everyone.
func (w *world) capture(n *node, data string) (post *Post) {
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if p, ok := f.Body.(*Post); ok {
			post = &Post{Letter: p.Letter, Signature: p.Signature, Span: overlays.Everything().Span()}
		}
	}
	w.send(n, data)
	w.Sent = nil
	return post
}

// offer has the last node hand a post to node 1.
func (w *world) offer(post *Post) (err error) {
	from := w.nodes[len(w.nodes)-1]
	w.do(from, func(t *wire.Task) { _, err = postMessage.Call(t, from.Env, w.nodes[1].Peer(), post) })
	return err
}

func (w *world) restart(i int, skew time.Duration) {
	h := w.nodes[i].Host
	h.Skew = skew
	h.Restart()
	w.nodes[i] = w.start(h)
	w.RunFor(30 * time.Second)
}

func TestForgedMessageIsDroppedAndCounted(t *testing.T) {
	w := newWorld(t, newChord, 8)
	check := w.listenAll()
	real := w.capture(w.nodes[0], "pay 10")
	forgeries := []*Post{
		{Letter: bytes.Replace(real.Letter, []byte("pay 10"), []byte("pay 99"), 1), Signature: real.Signature, Span: real.Span},
		{Letter: real.Letter, Signature: w.nodes[7].Env.Sign(signed(real)), Span: real.Span},
		{Letter: real.Letter, Span: real.Span},
		{Letter: []byte{0xff}, Signature: real.Signature, Span: real.Span},
		{Letter: real.Letter, Signature: real.Signature},
	}
	for i, post := range forgeries {
		if err := w.offer(post); !errors.Is(err, wire.ErrRefused) {
			t.Errorf("forgery %d: %v", i, err)
		}
	}
	check(1)
	if got := w.nodes[1].tree.Stats(); got != (Stats{Forged: 5}) || w.frames["broadcast.message"] != 7+5 {
		t.Errorf("%+v, frames %v", got, w.frames)
	}
}

func TestReplayIsNeverHeardAndSoonNotForwarded(t *testing.T) {
	w := newWorld(t, newChord, 20)
	check := w.listenAll()
	post := w.capture(w.nodes[0], "once")
	const replays = 100
	for range replays {
		_ = w.offer(post)
	}
	check(1)
	if sent := w.frames["broadcast.message"] - replays; sent > maxVisits*20 {
		t.Errorf("the members sent %d copies", sent)
	}
	if got := w.nodes[1].tree.Stats().Replayed; got != replays {
		t.Errorf("%d replays were counted", got)
	}
}

func TestOldMessageIsRefusedWhateverHasBeenForgotten(t *testing.T) {
	for name, forget := range map[string]func(*world){
		"a later message": func(w *world) { w.send(w.nodes[2], "later") },
		"a long silence":  func(w *world) { w.RunFor(2 * MaxSkew); w.send(w.nodes[0], "later") },
		"many restarts": func(w *world) {
			for range maxIncarnations {
				w.restart(2, 0)
				w.send(w.nodes[2], "later")
			}
		},
	} {
		w := newWorld(t, newChord, 5)
		e := w.listen(w.nodes[1])
		post := w.capture(w.nodes[2], "first")
		forget(w)
		if err := w.offer(post); !errors.Is(err, wire.ErrRefused) || e.heard["first"] != 1 || e.heard["later"] == 0 {
			t.Errorf("after %s: %v, and heard %v", name, err, e.heard)
		}
	}
}

func TestClocksMayDifferByManyMinutesAndJumpAtARestart(t *testing.T) {
	w := newWorld(t, newChord, 6)
	w.restart(3, -12*time.Minute)
	e := w.listen(w.nodes[3])
	for _, skew := range []time.Duration{12 * time.Minute, -12 * time.Minute, 0} {
		w.restart(2, skew)
		if result := w.send(w.nodes[2], skew.String()); result != (Result{6, true}) {
			t.Errorf("with a skew of %s: %+v", skew, result)
		}
	}
	e.check(t, 3, 3)
}

func TestNodeWithAWrongClockCostsNobodyElseTheMessage(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w := newWorld(t, build, 50)
		w.restart(49, 24*time.Hour)
		w.sendAll(w.nodes[:49], 1, 8, Result{49, false})
	})
}
