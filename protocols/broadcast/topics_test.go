package broadcast

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const topic = "news"

// recorder counts what it hears, by the first bytes of each message.
type recorder struct {
	heard  map[string]int
	misses []int
}

func newRecorder() *recorder { return &recorder{heard: map[string]int{}} }

func (e *recorder) Hear(m Message) { e.heard[string(m.Data[:min(len(m.Data), 8)])]++ }
func (e *recorder) Miss(count int) { e.misses = append(e.misses, count) }

// check reports unless the ear has heard count messages, each once.
func (e *recorder) check(t *testing.T, who, count int) {
	t.Helper()
	for data, times := range e.heard {
		if times != 1 {
			t.Errorf("node %d heard %q %d times", who, data, times)
		}
	}
	if len(e.heard) != count {
		t.Errorf("node %d heard %d of %d messages", who, len(e.heard), count)
	}
}

func (w *world) listen(n *node) *recorder {
	e := newRecorder()
	w.do(n, func(t *wire.Task) {
		if _, err := n.topics.Listen(t, topic, e); err != nil {
			w.t.Errorf("listen: %v", err)
		}
	})
	return e
}

// listenAll returns a check that every live node has heard count messages once each.
func (w *world) listenAll() (check func(count int)) {
	recorders := make([]*recorder, len(w.nodes))
	for i, n := range w.nodes {
		recorders[i] = w.listen(n)
	}
	return func(count int) {
		w.t.Helper()
		for i, e := range recorders {
			if w.nodes[i].Up() {
				e.check(w.t, i, count)
			}
		}
	}
}

func (w *world) send(n *node, data string) (result Result) {
	w.do(n, func(t *wire.Task) {
		var err error
		if result, err = n.topics.Send(t, topic, []byte(data)); err != nil {
			w.t.Errorf("send: %v", err)
		}
	})
	return result
}

// sendAll has each sender start count messages at once, and waits for them all.
func (w *world) sendAll(senders []*node, count, size int, want Result) {
	w.t.Helper()
	left := len(senders) * count
	for i := range left {
		n, data := senders[i%len(senders)], make([]byte, size)
		copy(data, fmt.Sprintf("%08d", i))
		n.Go(func(t *wire.Task) {
			if result, err := n.topics.Send(t, topic, data); err != nil || result != want {
				w.t.Errorf("message %d: %+v, %v; want %+v", i, result, err, want)
			}
			left--
		})
	}
	if !w.RunUntil(10*time.Minute, func() bool { return left == 0 }) {
		w.t.Fatalf("%d messages are still on their way", left)
	}
}

func TestMessageCostsOneSendForEachOtherMember(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w := newWorld(t, build, 100)
		check := w.listenAll()
		w.sendAll(w.nodes[:20], 1, 8, Result{100, true})
		check(20)
		if sent := w.frames["broadcast.message"]; sent != 20*99 {
			t.Errorf("20 messages to 99 others took %d sends", sent)
		}
	})
}

func TestSmallMessageStaysWithinItsByteBudget(t *testing.T) {
	w, total := newWorld(t, newChord, 30), 0
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Protocol == protocol {
			encoded, _ := f.Append(nil)
			total += len(encoded)
		}
	}
	w.send(w.nodes[0], strings.Repeat("x", 256))
	if each := total / 29; each > 480 {
		t.Errorf("256 bytes take %d for each delivery, with the receipt", each)
	}
}

func TestLiveNodesHearOnceThoughOthersDiedUnnoticed(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w := newWorld(t, build, 120)
		check, live := w.listenAll(), w.crash(10)
		w.sendAll(w.nodes[:5], 1, 8, Result{live, true})
		check(5)
		if copies := float64(w.frames["broadcast.message"]) / float64(5*(live-1)); copies > 1.05 {
			t.Errorf("%.2f copies for each node", copies)
		}
	})
}

func TestSubtreeOfANodeThatDiesMidwayIsCountedAndHearsOnce(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w := newWorld(t, build, 100)
		check := w.listenAll()
		var victim *sim.Host
		w.Sent = func(from, _ *sim.Host, f wire.Frame) {
			if victim == nil && from.Index != 0 && f.Kind == wire.KindRequest && f.Name() == "broadcast.message" {
				victim = from
				w.After(0, victim.Crash)
			}
		}
		if result := w.send(w.nodes[0], "hello"); result != (Result{99, true}) {
			t.Errorf("%+v", result)
		}
		check(1)
		if !slices.ContainsFunc(w.nodes, func(n *node) bool { return n.tree.Stats().Replayed > 0 }) {
			t.Error("no node got a second copy, so the repair was not tested")
		}
	})
}

func TestLossCausesNoGapAndNoRepeat(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w := newWorld(t, build, 40)
		check := w.listenAll()
		w.Loss = 0.02
		w.sendAll(w.nodes[:4], 10, 8, Result{40, true})
		check(40)
	})
}

func TestSenderPastItsWindowWaitsAndLosesNothing(t *testing.T) {
	w, most := newWorld(t, newChord, 3), 0
	check := w.listenAll()
	w.Sent = func(*sim.Host, *sim.Host, wire.Frame) { most = max(most, len(w.nodes[0].topics.sequencer.inFlight)) }
	w.sendAll(w.nodes[:1], 200, 64<<10, Result{3, true})
	check(200)
	if want := sendWindow / (64<<10 + letterCost); most != want {
		t.Errorf("%d messages were in flight at once, want %d", most, want)
	}
}

func TestFullNodePushesBackAndLosesNothing(t *testing.T) {
	w, full := newWorld(t, newChord, 30), 2*holdLimit(overlays.Range{})
	check := w.listenAll()
	w.nodes[7].tree.held += full
	w.After(20*time.Second, func() { w.nodes[7].tree.held -= full })
	began := w.Elapsed()
	w.sendAll(w.nodes[:2], 5, 8, Result{30, true})
	check(10)
	if took := w.Elapsed() - began; took < 20*time.Second {
		t.Errorf("the senders were done after %s, while the node was full", took)
	}
}

func TestLargestMessagePassesAndTheNextIsRefused(t *testing.T) {
	w := newWorld(t, newChord, 3)
	w.do(w.nodes[0], func(task *wire.Task) {
		longest := strings.Repeat("t", maxTopic)
		if result, err := w.nodes[0].topics.Send(task, longest, make([]byte, MaxMessage)); err != nil || result.Reached != 3 {
			t.Errorf("the largest message: %+v, %v", result, err)
		}
		for name, size := range map[string]int{topic: MaxMessage + 1, "": 0, longest + "t": 0, "a\nb": 0, "\xff": 0} {
			if _, err := w.nodes[0].topics.Send(task, name, make([]byte, size)); err == nil {
				t.Errorf("%d bytes on %q: %v", size, name, err)
			}
		}
	})
}

func TestListenerHearsOnlyItsTopicAndOnlyUntilStopped(t *testing.T) {
	w, e := newWorld(t, newChord, 3), newRecorder()
	n := w.nodes[1]
	w.do(n, func(t *wire.Task) {
		stop, _ := n.topics.Listen(t, topic, e)
		_, _ = n.topics.Send(t, topic, []byte("mine"))
		_, _ = n.topics.Send(t, "other", []byte("other"))
		stop()
		_, _ = n.topics.Send(t, topic, []byte("late"))
	})
	if e.check(t, 1, 1); e.heard["mine"] != 1 {
		t.Errorf("heard %v", e.heard)
	}
}

func TestBacklogDropsTheOldestAndCountsThem(t *testing.T) {
	b := Backlog{Limit: 3 * (messageCost + 1)}
	for i := range 10 {
		b.Push(Message{Data: []byte{byte(i)}})
	}
	missed := b.Missed()
	if m, _ := b.Pop(); missed != 7 || !bytes.Equal(m.Data, []byte{7}) || b.Missed() != 0 {
		t.Errorf("missed %d, and then came %v", missed, m.Data)
	}
}
