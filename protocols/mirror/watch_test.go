package mirror_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
)

// watcher reads a node's changes in the background, unless it is paused.
type watcher struct {
	node           *node
	paused, closed bool
	changes        []mirror.Change
	missed         []mirror.Interval
}

func (w *world) watch(n *node, f gnls.Filter, since time.Time) *watcher {
	w.t.Helper()
	n.Run(n.Mirror.BeginWatch)
	page := call(w, n, func(t *wire.Task) (mirror.Page, error) { return n.Mirror.Watch(t, f, since) })
	v := &watcher{node: n, missed: page.Missed}
	n.Go(func(t *wire.Task) {
		for !v.closed {
			if v.paused {
				t.Sleep(time.Second)
				continue
			}
			var err error
			if page, err = n.Mirror.Changes(t, page.Cursor); err != nil && !v.closed {
				w.t.Errorf("the watcher on node %d fails: %v", n.Index, err)
				return
			}
			if !v.closed {
				v.changes, v.missed = append(v.changes, page.Changes...), append(v.missed, page.Missed...)
			}
		}
	})
	return v
}

func (v *watcher) close() {
	v.closed = true
	v.node.Run(v.node.Mirror.EndWatch)
}

func (v *watcher) told() (events []string) {
	for _, c := range v.changes {
		events = append(events, fmt.Sprint(c.Event, " ", c.Record.Attrs["room"]))
	}
	return events
}

func TestWatcherIsToldEachKindOfChangeWithinASecond(t *testing.T) {
	for name, sites := range map[string]string{"its own mirror": "aaaB", "another's": "Aaab", "none": "aaab", "a client with none": "aaa"} {
		t.Run(name, func(t *testing.T) {
			onEach(t, sites, func(t *testing.T, w *world) {
				if len(sites) == 3 {
					w.add("b", true)
				}
				writer := w.nodes[1]
				lease := device(0, 0, "from before")
				lease.Expires = w.Now().Add(time.Minute)
				w.put(writer, lease)
				w.RunFor(time.Second)
				v := w.watch(w.nodes[3], gnls.Filter{Pattern: "10.0.0.0/24"}, time.Time{})
				var want []string
				told := func(event string) {
					t.Helper()
					if event != "" {
						want = append(want, event)
					}
					if w.RunFor(time.Second); !slices.Equal(v.told(), want) || len(v.missed) > 0 {
						t.Fatalf("got %q with the gaps %v, want %q", v.told(), v.missed, want)
					}
				}
				put := func(address int, room string) { w.put(writer, device(1, address, room)) }
				put(1, "one")
				told("added one")
				put(1, "one")
				told("")
				put(1, "two")
				told("changed two")
				put(256, "outside")
				told("changed outside")
				put(257, "still outside")
				told("")
				put(1, "back")
				told("changed back")
				w.remove(w.nodes[2], 1)
				told("removed back")
				w.remove(writer, 1)
				told("")
				put(1, "again")
				told("added again")
				w.RunFor(lease.Expires.Sub(w.Now()))
				told("expired from before")
				lease.Expires = w.Now().Add(time.Minute)
				w.put(writer, lease)
				told("added from before")
				if v.changes[0].Writer != writer.ID || v.changes[4].Writer != w.nodes[2].ID {
					t.Errorf("the changes are %+v", v.changes)
				}
			})
		})
	}
}

func TestChangesAtDifferentHomesComeInOrder(t *testing.T) {
	onEach(t, "aaaB", func(t *testing.T, w *world) {
		v := w.watch(w.nodes[3], gnls.Filter{}, time.Time{})
		const count = 60
		for i := range count {
			r := device(i, i, "")
			r.Keys = r.Keys[:1]
			w.nodes[0].Go(func(t *wire.Task) { _, _ = w.nodes[0].Records.Put(t, r) }) // the count shows a failure
			w.RunFor(20 * time.Millisecond)
		}
		w.RunFor(time.Second)
		if len(v.changes) != count || !slices.IsSortedFunc(v.changes, func(a, b mirror.Change) int { return a.Time.Compare(b.Time) }) {
			t.Errorf("got %d changes, or in another order", len(v.changes))
		}
	})
}

func TestWatcherThatStartsAgainGetsWhatTheOtherSideWroteEarlier(t *testing.T) {
	onEach(t, "AaBb", func(t *testing.T, w *world) {
		w.put(w.nodes[0], device(0, 0, "long before"))
		w.RunFor(10 * time.Minute)
		v := w.watch(w.nodes[2], gnls.Filter{}, time.Time{})
		w.cut()
		w.put(w.nodes[0], device(1, 1, "draft"))
		w.put(w.nodes[0], device(1, 1, "west"))
		w.put(w.nodes[2], device(2, 2, "east"))
		w.RunFor(time.Minute)
		v.close()
		w.heal()
		w.RunFor(healTime)
		again := w.watch(w.nodes[2], gnls.Filter{}, v.changes[len(v.changes)-1].Time)
		w.RunFor(time.Second)
		if want := []string{"added east", "added draft", "changed west"}; !slices.Equal(again.told(), want) || len(again.missed) > 0 {
			t.Errorf("got %q with the gaps %v, want %q", again.told(), again.missed, want)
		}
	})
}

func TestWatcherThatStartsAgainAtTheOtherSiteGetsWhatThatWroteEarlier(t *testing.T) {
	onEach(t, "AaBb", func(t *testing.T, w *world) {
		w.put(w.nodes[0], device(0, 0, "long before"))
		w.RunFor(10 * time.Minute)
		v := w.watch(w.nodes[2], gnls.Filter{}, time.Time{})
		w.cut()
		w.put(w.nodes[0], device(1, 1, "west"))
		w.RunFor(time.Minute)
		w.put(w.nodes[2], device(2, 2, "east"))
		w.RunFor(time.Second)
		v.close()
		w.heal()
		w.RunFor(healTime)
		again := w.watch(w.nodes[0], gnls.Filter{}, v.changes[len(v.changes)-1].Time)
		w.RunFor(time.Second)
		if want := []string{"added west", "added east"}; !slices.Equal(again.told(), want) || len(again.missed) > 0 {
			t.Errorf("got %q with the gaps %v, want %q", again.told(), again.missed, want)
		}
	})
}

func TestSlowWatcherReadsOnFromTheHistoryAndIsToldWhatThatHasDropped(t *testing.T) {
	w := newWorld(t, 1, "pastry")
	w.config.History = 10 * time.Minute
	w.grow("Aa")
	slow, quick := w.watch(w.nodes[1], gnls.Filter{}, time.Time{}), w.watch(w.nodes[1], gnls.Filter{}, time.Time{})
	pause := func(meanwhile func()) {
		slow.paused = true
		w.RunFor(time.Minute)
		meanwhile()
		slow.paused = false
		w.RunFor(10 * time.Second)
	}
	const count = 2000
	pause(func() { w.fill(w.nodes[0], 0, count) })
	if len(slow.changes) != count || len(slow.missed) > 0 {
		t.Fatalf("it got %d changes, with the gaps %v", len(slow.changes), slow.missed)
	}
	var dropped time.Time
	pause(func() {
		w.put(w.nodes[0], device(0, 0, "dropped"))
		dropped = w.Now()
		w.RunFor(time.Hour)
		w.put(w.nodes[0], device(0, 0, "kept"))
	})
	if got := slow.told()[count:]; !slices.Equal(got, []string{"changed kept"}) || len(slow.missed) != 1 || slow.missed[0].From.After(dropped) || slow.missed[0].Until.Before(dropped) {
		t.Errorf("it got %q, with the gaps %v", got, slow.missed)
	}
	if len(quick.changes) != count+2 {
		t.Errorf("the other watcher got %d changes", len(quick.changes))
	}
}

func TestWatcherGoesOnWhenItsMirrorsDie(t *testing.T) {
	onEach(t, "AAaaa", func(t *testing.T, w *world) {
		v := w.watch(w.nodes[4], gnls.Filter{}, time.Time{})
		for i, n := range w.mirrors() {
			n.Crash()
			w.RunFor(time.Minute)
			w.put(w.nodes[3], device(i, i, fmt.Sprint(i)))
			w.RunFor(time.Minute)
		}
		if !slices.Equal(slices.Compact(v.told()), []string{"added 0", "added 1"}) || len(v.missed) == 0 {
			t.Errorf("got %q, with the gaps %v", v.told(), v.missed)
		}
	})
}

func TestWatcherWhoseMirrorDiesDuringACutGetsTheOtherSidesChanges(t *testing.T) {
	w := newWorld(t, 1, "chord")
	w.grow("AaBb")
	v := w.watch(w.nodes[3], gnls.Filter{}, time.Time{})
	w.cut()
	w.RunFor(time.Minute)
	w.put(w.nodes[0], device(1, 1, "west"))
	w.RunFor(2 * time.Minute)
	w.nodes[2].Crash()
	w.heal()
	w.within(5*time.Minute, "the watcher is told", func() bool { return slices.Contains(v.told(), "added west") })
}

func TestWatchersDoNotCrowdOutAMirrorsOtherCallers(t *testing.T) {
	w := newWorld(t, 1, "chord")
	w.grow("Aa")
	w.put(w.nodes[0], device(1, 1, "one"))
	n := w.nodes[1]
	for range mirror.MaxRequests {
		n.Run(n.Mirror.BeginWatch)
		n.Go(func(t *wire.Task) {
			page, err := n.Mirror.Watch(t, gnls.Filter{}, time.Time{})
			for err == nil {
				page, err = n.Mirror.Changes(t, page.Cursor)
			}
		})
	}
	w.RunFor(3 * time.Second)
	if got := rooms(w.history(w.nodes[0], ip(1))); got != "one" {
		t.Errorf("got %q", got)
	}
}
