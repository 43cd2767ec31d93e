package mirror_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/records"
)

func (w *world) at(n *node, k records.Key, at time.Time) string {
	w.t.Helper()
	return rooms(call(w, n, func(t *wire.Task) (mirror.History, error) { return n.Mirror.History(t, "", k, at) }))
}

// awaitHistory waits until every live node gives a history with no gaps for a key.
func (w *world) awaitHistory(k records.Key, want string) {
	w.t.Helper()
	for end := w.Elapsed() + healTime; ; w.RunFor(time.Second) {
		var wrong string
		for _, n := range w.live() {
			h, err := try(w, n, func(t *wire.Task) (mirror.History, error) { return n.Mirror.History(t, "", k, time.Time{}) })
			if rooms(h) != want || len(h.Gaps) > 0 || err != nil {
				wrong = fmt.Sprintf("node %d has %q with the gaps %v, want %q: %v", n.Index, rooms(h), h.Gaps, want, err)
			}
		}
		if wrong == "" {
			return
		} else if w.Elapsed() > end {
			w.t.Fatal(wrong)
		}
	}
}

func TestAddressPassesThroughThreeDevicesAndRenewalsAddNothing(t *testing.T) {
	onEach(t, "AaBb", func(t *testing.T, w *world) {
		var times []time.Time
		mark := func() {
			w.RunFor(time.Second)
			times = append(times, w.Now())
			w.RunFor(time.Minute)
		}
		// The first moves away, and the second's lease runs out.
		w.put(w.nodes[0], device(1, 1, "first"))
		mark()
		w.put(w.nodes[0], device(1, 9, "first"))
		lease := device(2, 1, "second")
		lease.Expires = w.Now().Add(30 * time.Second)
		w.put(w.nodes[1], lease)
		mark()
		mark()
		lease = device(3, 1, "third")
		for i := range 1001 {
			lease.Expires = w.Now().Add(time.Hour)
			w.put(w.nodes[(2+i)%4], lease)
		}
		mark()
		for _, n := range w.nodes {
			h := w.history(n, ip(1))
			if rooms(h) != "first second third" || len(h.Gaps) > 0 {
				t.Fatalf("node %d has %q, with the gaps %v", n.Index, rooms(h), h.Gaps)
			}
			for i, p := range h.Periods {
				if p.Writer != w.nodes[i].ID || p.Until.IsZero() != (i == 2) || i == 1 && !p.Until.Equal(p.Record.Expires) || i == 2 && p.Record.Expires.Sub(lease.Expires).Abs() > time.Millisecond {
					t.Errorf("entry %d is %+v", i, p)
				}
			}
			for i, want := range []string{"first", "second", "", "third"} {
				if got := w.at(n, ip(1), times[i]); got != want {
					t.Errorf("at time %d, node %d names %q, want %q", i, n.Index, got, want)
				}
			}
		}
	})
}

func TestLosingEditIsInEveryHistoryAndAConflictUntilTheNextWrite(t *testing.T) {
	for name, c := range map[string]struct{ sites, history string }{
		"a mirror on each side": {"AaaBbC", "base draft east! west"},
		// The draft is overwritten before any mirror can hear of it.
		"none on the losing side": {"Aaabbb", "base east! west"},
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, c.sites, func(t *testing.T, w *world) {
				west, east := w.nodes[1], w.nodes[4]
				const count = 12 // so that the homes are on both sides
				for i := range 2 * count {
					w.put(west, device(i, i, "base"))
				}
				w.RunFor(time.Second)
				w.cut()
				for i := range count {
					w.put(east, device(i, i, "draft"))
					w.put(east, device(i, i, "east"))
					w.put(west, device(i, i, "west"))
					w.put(east, device(count+i, count+i, "one side"))
				}
				w.restart(w.nodes[3:5]...)
				w.RunFor(time.Minute)
				w.heal()
				w.RunFor(healTime)
				for _, n := range w.nodes {
					if got := w.conflicts(n); !slices.Equal(got, slices.Repeat([]string{"west east"}, count)) {
						t.Fatalf("node %d lists %q", n.Index, got)
					}
					for i := range count {
						if h := w.history(n, ip(i)); rooms(h) != c.history || !strings.Contains(c.history, "draft") && len(h.Gaps) == 0 {
							t.Fatalf("node %d has %q for device %d, with the gaps %v", n.Index, rooms(h), i, h.Gaps)
						}
					}
				}
				w.put(east, device(0, 0, "west"))
				w.put(east, device(1, 1, "settled"))
				if got := w.conflicts(east); len(got) != count-2 {
					t.Errorf("after two were written again, there are %d conflicts", len(got))
				}
			})
		})
	}
}

func TestRenewalOnOneSideThatOverwritesAnEditIsAConflict(t *testing.T) {
	onEach(t, "AaBb", func(t *testing.T, w *world) {
		w.put(w.nodes[0], device(1, 1, "base"))
		w.RunFor(time.Second)
		w.cut()
		w.put(w.nodes[3], device(1, 1, "east"))
		w.put(w.nodes[1], device(1, 1, "base"))
		w.RunFor(time.Minute)
		w.heal()
		w.awaitHistory(ip(1), "base east!")
		for _, n := range w.nodes {
			if got, h := w.conflicts(n), w.history(n, ip(1)); !slices.Equal(got, []string{"base east"}) || !h.Periods[0].Until.IsZero() || h.Periods[1].Until.IsZero() {
				t.Errorf("node %d lists %q, and has %+v", n.Index, got, h.Periods)
			}
		}
	})
}

func TestEditOnOneSideIsNoConflictThoughNoReplicaIsThere(t *testing.T) {
	onEach(t, "AaaabbbbC", func(t *testing.T, w *world) {
		const count = 20
		w.fill(w.nodes[0], 0, count)
		w.RunFor(time.Second)
		w.cut()
		for i := range count {
			w.put(w.nodes[8], device(i, i, "north"))
		}
		w.heal()
		w.awaitHistory(ip(0), " north")
		if got := w.conflicts(w.nodes[0]); len(got) > 0 {
			t.Errorf("got %q", got)
		}
	})
}

func TestAddressIsAConflictOnlyBetweenDifferentDevices(t *testing.T) {
	w := newWorld(t, 1, "pastry")
	w.grow("Aa")
	n := w.nodes[1]
	for _, r := range []records.Record{
		device(1, 1, "one"), device(2, 1, "other"),
		device(3, 3, ""), {Source: "arp", Keys: []records.Key{mac(3), ip(3)}}, {Keys: []records.Key{ip(3), key("dns:no-mac")}},
		device(4, 4, ""), {Scope: "lab", Keys: []records.Key{mac(5), ip(4)}},
		{Keys: []records.Key{mac(6), ip(6)}}, {Keys: []records.Key{mac(7), ip(6)}}, {ID: "both ports", Keys: []records.Key{mac(6), mac(7), ip(6)}},
		device(8, 8, ""), {Keys: []records.Key{mac(9), ip(8)}, Expires: w.Now().Add(time.Minute)},
	} {
		w.put(n, r)
	}
	w.RunFor(time.Minute)
	if got := w.conflicts(n); len(got) != 1 || !strings.HasPrefix(got[0], "ip:10.0.0.1 ") || !strings.Contains(got[0], "one") || !strings.Contains(got[0], "other") {
		t.Errorf("got %q", got)
	}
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
		if rooms(h) != "before" || !slices.ContainsFunc(h.Gaps, func(g mirror.Interval) bool {
			return g.From.Before(during) && (g.Until.IsZero() || g.Until.After(during))
		}) {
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

func TestHistoryDropsItsOldestByAgeAndBySize(t *testing.T) {
	for name, limit := range map[string]func(*mirror.Config){
		"age":  func(c *mirror.Config) { c.History = 10 * time.Minute },
		"size": func(c *mirror.Config) { c.MaxHistoryBytes = 8 << 10 },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1, "chord")
			limit(&w.config)
			w.grow("AB")
			n := w.nodes[0]
			w.put(n, device(2, 2, "old, and still there"))
			for i := range 30 {
				w.put(n, device(1, 1, fmt.Sprint(i)))
				w.RunFor(time.Minute)
			}
			h := w.history(n, ip(1))
			if got := rooms(h); len(h.Periods) > 12 || !strings.HasSuffix(got, "22 23 24 25 26 27 28 29") || h.Begins.Before(h.Periods[0].From) || len(h.Gaps) > 0 {
				t.Errorf("from %s on, it has %q, with the gaps %v", h.Begins, got, h.Gaps)
			}
			if got := rooms(w.history(n, ip(2))); got != "old, and still there" {
				t.Errorf("the record that has not changed has %q", got)
			}
		})
	}
}

func TestHistoryWithNoMirrorSaysHowToGetOneOrWhoIsMissing(t *testing.T) {
	w := newWorld(t, 1, "chord")
	w.grow("aa")
	client := w.add("a", true)
	wantError := func(words string) {
		t.Helper()
		for _, n := range []*node{w.nodes[0], client} {
			_, err := try(w, n, func(t *wire.Task) (mirror.History, error) { return n.Mirror.History(t, "", ip(1), time.Time{}) })
			if err == nil || !strings.Contains(err.Error(), words) {
				t.Errorf("node %d: got %v, want %q", n.Index, err, words)
			}
		}
	}
	wantError("Config.Mirror")
	keeper := w.add("A", false)
	w.RunFor(10 * time.Second)
	w.put(client, device(1, 1, "seen"))
	if got := rooms(w.history(client, ip(1))); got != "seen" {
		t.Errorf("the client gets %q", got)
	}
	keeper.Crash()
	w.RunFor(time.Minute)
	wantError(keeper.ID.String())
}
