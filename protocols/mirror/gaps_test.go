package mirror_test

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/records"
)

func covers(gaps []mirror.Interval, at time.Time) bool {
	return slices.ContainsFunc(gaps, func(g mirror.Interval) bool { return !at.Before(g.From) && (g.Until.IsZero() || at.Before(g.Until)) })
}

// wantGap fails unless a node says that it cannot tell who had a key at some time.
func (w *world) wantGap(n *node, k records.Key, at time.Time) {
	w.t.Helper()
	if h := w.history(n, k); !at.Before(h.Begins) && !covers(h.Gaps, at) {
		w.t.Errorf("node %d has %q, and %s is in none of the gaps %v", n.Index, rooms(h), at, h.Gaps)
	}
}

// cutOff returns a network whose sites have not reached each other for a minute.
func cutOff(t *testing.T, sites string) *world {
	w := newWorld(t, 1, "chord")
	w.grow(sites)
	w.cut()
	w.RunFor(time.Minute)
	return w
}

func TestHistoryAdmitsAGapUntilAnotherMirrorFillsIt(t *testing.T) {
	onEach(t, "AaaBb", func(t *testing.T, w *world) {
		first, second, writer := w.nodes[0], w.nodes[3], w.nodes[1]
		w.put(writer, device(1, 1, "before"))
		w.RunFor(time.Minute)
		first.Crash()
		w.RunFor(time.Minute)
		// This lease leaves no trace at its home.
		lease := device(2, 1, "meanwhile")
		lease.Expires = w.Now().Add(time.Minute)
		w.put(writer, lease)
		during := w.Now()
		w.RunFor(5 * time.Minute)
		second.Crash()
		w.restart(first)
		w.awaitMirrors(time.Minute, 1)
		h := w.history(first, ip(1))
		if rooms(h) != "before" || !covers(h.Gaps, during) {
			t.Fatalf("the mirror that was away has %q, with the gaps %v", rooms(h), h.Gaps)
		}
		w.restart(second)
		w.within(healTime, "the gap is filled", func() bool {
			h := w.history(first, ip(1))
			return rooms(h) == "before meanwhile" && !slices.ContainsFunc(h.Gaps, func(g mirror.Interval) bool { return g.From.Before(during) })
		})
	})
}

func TestNewMirrorGetsTheHistoryAndACrashLeavesNoGap(t *testing.T) {
	onEach(t, "AaaB", func(t *testing.T, w *world) {
		w.put(w.nodes[1], device(1, 1, "first"))
		w.put(w.nodes[1], device(1, 1, "second"))
		w.RunFor(time.Minute)
		for _, n := range w.nodes[:2] {
			n.Crash()
			w.RunFor(time.Minute)
			w.restart(n)
			w.RunFor(time.Minute)
		}
		n := w.add("C", false)
		w.awaitHistory(ip(1), "first second")
		if got, want := w.history(n, ip(1)).Begins, w.history(w.nodes[0], ip(1)).Begins; !got.Equal(want) {
			t.Errorf("its history begins at %s, and the first mirror's at %s", got, want)
		}
	})
}

func TestLeaseThatNoMirrorSawIsAGapAlsoForARunningWatcher(t *testing.T) {
	w := cutOff(t, "Aabb")
	v := w.watch(w.nodes[0], gnls.Filter{}, time.Time{})
	lease := device(1, 1, "lease")
	lease.Expires = w.Now().Add(5 * time.Minute)
	w.put(w.nodes[3], lease)
	during := w.Now().Add(2 * time.Minute)
	w.RunFor(10 * time.Minute)
	w.heal()
	w.RunFor(2 * time.Minute)
	w.wantGap(w.nodes[0], ip(1), during)
	if !covers(v.missed, during) {
		t.Errorf("the watcher got %q, with the gaps %v", v.told(), v.missed)
	}
}

func TestMirrorThatIsMadeDuringACutHasTheGapOfTheOneThatFillsIt(t *testing.T) {
	w := cutOff(t, "AaBb")
	w.put(w.nodes[3], device(1, 1, "east"))
	during := w.Now().Add(time.Minute)
	w.RunFor(3 * time.Minute)
	n := &node{Host: w.Add(), site: "a", store: store.NewMemory(), mirror: store.NewMemory()}
	w.nodes = append(w.nodes, n)
	w.start(n, false)
	w.RunFor(3 * time.Minute)
	w.wantGap(n, ip(1), during)
}

func TestVersionThatNoMirrorSawIsAGapThoughItsHomeHasRestarted(t *testing.T) {
	w := cutOff(t, "Aabb")
	w.put(w.nodes[3], device(1, 2, "unseen"))
	during := w.Now().Add(30 * time.Second)
	w.RunFor(time.Minute)
	w.put(w.nodes[3], device(1, 3, "moved"))
	w.restart(w.nodes[2:]...)
	w.RunFor(time.Minute)
	w.heal()
	w.RunFor(2 * time.Minute)
	w.wantGap(w.nodes[0], ip(2), during)
}

func TestSiteThatRestartsDuringACutLeavesNoGap(t *testing.T) {
	onEach(t, "AAB", func(t *testing.T, w *world) {
		branch := w.nodes[2]
		w.put(w.nodes[0], device(1, 1, "base"))
		w.RunFor(time.Second)
		w.cut()
		for _, room := range []string{"first", "second", "third"} {
			w.RunFor(time.Minute)
			w.put(branch, device(1, 1, room))
			w.put(w.nodes[0], device(2, 2, room))
			w.RunFor(time.Second)
			w.restart(branch)
		}
		w.RunFor(time.Minute)
		w.put(branch, device(1, 1, "last"))
		w.heal()
		w.awaitHistory(ip(1), "base first second third last")
	})
}

func TestLeaseFromBeforeAHomesRestartComesFromItsSitesMirror(t *testing.T) {
	w := cutOff(t, "AB")
	lease := device(1, 1, "lease")
	lease.Expires = w.Now().Add(time.Minute)
	w.put(w.nodes[1], lease)
	w.RunFor(10 * time.Minute)
	w.restart(w.nodes[1])
	w.RunFor(time.Minute)
	w.heal()
	w.awaitHistory(ip(1), "lease")
}

func TestFirstMirrorThatIsMadeDuringACutHasAGap(t *testing.T) {
	w := cutOff(t, "aaaab")
	n := &node{Host: w.Add(), site: "a", store: store.NewMemory(), mirror: store.NewMemory()}
	w.nodes = append(w.nodes, n)
	w.start(n, false)
	w.RunFor(time.Minute)
	if h := w.history(n, ip(1)); !covers(h.Gaps, w.Now()) {
		t.Errorf("the history begins at %s, with the gaps %v", h.Begins, h.Gaps)
	}
}
