package broadcast

import (
	"errors"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
)

const census Kind = 16

var everyone = Query{Kind: census, Range: overlays.Everything(), Payload: []byte("who")}

// serveCensus has every node echo the payload, and returns how often each ran.
func (w *world) serveCensus() []int {
	runs := make([]int, len(w.nodes))
	for i, n := range w.nodes {
		n.tree.Serve(census, func(_ *wire.Task, _ wire.Peer, payload []byte) ([]byte, error) {
			runs[i]++
			return payload, nil
		})
	}
	return runs
}

func (w *world) ask(n *node, q Query) (result Result, answers int) {
	w.do(n, func(t *wire.Task) { result = n.tree.Ask(t, q, func(wire.Peer, []byte) { answers++ }) })
	return result, answers
}

func TestFloodCostsOneMessageANodeAndOneAnAnswer(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w, answers := newWorld(t, build, 80), 0
		runs := w.serveCensus()
		w.nodes[3].Run(func() { w.nodes[3].tree.Flood(everyone, func(wire.Peer, []byte) { answers++ }) })
		w.RunFor(5 * time.Second)
		for i, n := range runs {
			if n != 1 {
				t.Errorf("node %d ran the query %d times", i, n)
			}
		}
		if answers != 80 || w.frames["broadcast.flood"] != 79 || w.frames["broadcast.answer"] != 79 {
			t.Errorf("%d answers for the frames %v", answers, w.frames)
		}
	})
}

func TestStoppedFloodPassesOnNothing(t *testing.T) {
	w, answers := newWorld(t, newChord, 10), 0
	w.serveCensus()
	var stop func()
	w.nodes[0].Run(func() { stop = w.nodes[0].tree.Flood(everyone, func(wire.Peer, []byte) { answers++; stop() }) })
	w.RunFor(5 * time.Second)
	if answers != 1 {
		t.Errorf("%d answers were passed on", answers)
	}
}

func TestAskReachesExactlyTheMembersInItsRange(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w := newWorld(t, build, 80)
		for i := range 30 {
			runs, q, want := w.serveCensus(), everyone, 0
			q.Range = overlays.Range{Low: overlays.Hash([]byte{byte(i)}), High: overlays.Hash([]byte{byte(i), 1})}
			if i%2 == 0 {
				q.Range = overlays.Block(q.Range.Low, 1+i/3)
			}
			result, answers := w.ask(w.nodes[i], q)
			for j, n := range w.nodes {
				here, _ := n.overlay.Spread(q.Range)
				if here {
					want++
				}
				if here != (runs[j] == 1) {
					t.Errorf("%s: node %d (inside: %t) ran it %d times", q.Range, j, here, runs[j])
				}
			}
			if result != (Result{want, true}) || answers != want {
				t.Errorf("%s: %+v and %d answers, want %d", q.Range, result, answers, want)
			}
		}
	})
}

func TestAskGoesAroundDeadNodes(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w := newWorld(t, build, 120)
		w.serveCensus()
		live := w.crash(4)
		if result, answers := w.ask(w.nodes[0], everyone); result != (Result{live, true}) || answers != live {
			t.Errorf("%+v and %d answers, want %d", result, answers, live)
		}
	})
}

// Such a member answers its overlay, so it stays in the tables, and every repair
// finds it again.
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

func TestFailedAnswerMakesAskIncomplete(t *testing.T) {
	w := newWorld(t, newChord, 10)
	w.serveCensus()
	for name, answer := range map[string]func(*wire.Task, wire.Peer, []byte) ([]byte, error){
		"error":     func(*wire.Task, wire.Peer, []byte) ([]byte, error) { return nil, errors.New("disk") },
		"too large": func(*wire.Task, wire.Peer, []byte) ([]byte, error) { return make([]byte, maxAnswer+1), nil },
	} {
		w.nodes[5].tree.Serve(census, answer)
		if result, answers := w.ask(w.nodes[0], everyone); result.Complete || answers != 9 {
			t.Errorf("%s: %+v and %d answers", name, result, answers)
		}
	}
}

func TestEveryNodeMayAskAtOnce(t *testing.T) {
	w, complete := newWorld(t, newChord, 60), 0
	w.serveCensus()
	live := w.crash(3)
	for _, n := range w.nodes {
		n.Go(func(t *wire.Task) {
			if n.tree.Ask(t, everyone, func(wire.Peer, []byte) {}) == (Result{live, true}) {
				complete++
			}
		})
	}
	if !w.RunUntil(2*time.Minute, func() bool { return complete == live }) {
		t.Errorf("%d of %d queries reached everyone", complete, live)
	}
}

func TestAskerPastItsBurstIsSlowedAndLosesNothing(t *testing.T) {
	w, complete := newWorld(t, newChord, 4), 0
	w.serveCensus()
	const extra = 200
	for range queryBurst + extra {
		w.nodes[0].Go(func(t *wire.Task) {
			if w.nodes[0].tree.Ask(t, everyone, func(wire.Peer, []byte) {}).Complete {
				complete++
			}
		})
	}
	w.RunFor(time.Second)
	if complete < queryBurst || complete > queryBurst+int(time.Second/queryGap) {
		t.Errorf("%d queries ended in the first second", complete)
	}
	w.RunFor(extra * queryGap)
	if complete != queryBurst+extra {
		t.Errorf("%d queries ended in all", complete)
	}
}

func TestOthersRefuseAnAskerThatIgnoresItsRateLimit(t *testing.T) {
	w := newWorld(t, newChord, 4)
	runs, rogue := w.serveCensus(), w.nodes[0]
	for range 1000 {
		rogue.Run(func() {
			letter := rogue.tree.queries.sequencer.next(rogue.Env)
			letter.Question = &Question{Kind: uint32(census), Asker: rogue.Peer().Contact(), Span: everyone.Range.Span()}
			rogue.tree.sign(letter, func(post *Post) {
				post.Span = everyone.Range.Span()
				_ = postFlood.Notify(rogue.Env, w.nodes[1].Peer(), post)
			})
		})
	}
	w.RunFor(5 * time.Second)
	if runs[1] != queryBurst+queryGrace {
		t.Errorf("the node ran %d of 1000 queries", runs[1])
	}
}
