package mirror_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/records"
)

func TestLosingEditIsInEveryHistoryAndAConflictUntilTheNextWrite(t *testing.T) {
	for name, c := range map[string]struct{ sites, history string }{
		"a mirror on each side": {"AaaBBC", "base draft east! west"},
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
		healed := w.Now()
		w.RunFor(time.Minute)
		w.put(w.nodes[0], device(1, 1, "settled"))
		w.awaitHistory(ip(1), "base east! settled")
		if got, then := w.conflicts(w.nodes[0]), w.at(w.nodes[0], ip(1), healed); len(got) > 0 || then != "base" {
			t.Errorf("once it is settled, the conflicts are %q, and the record at the heal is %q", got, then)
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

func TestEditIsAConflictThoughTheOtherSideHasEditedTwiceSince(t *testing.T) {
	for _, sites := range []string{"AaBb", "Aabb", "aaBb"} {
		t.Run(sites, func(t *testing.T) {
			w := newWorld(t, 1, "chord")
			w.grow(sites)
			west, east := w.nodes[1], w.nodes[3]
			w.put(west, device(1, 1, "base"))
			w.RunFor(time.Second)
			w.cut()
			w.RunFor(time.Minute)
			w.put(east, device(1, 1, "east"))
			w.put(west, device(1, 1, "draft"))
			w.put(west, device(1, 1, "west"))
			w.RunFor(time.Minute)
			w.heal()
			w.RunFor(healTime)
			if got := w.conflicts(west); !slices.Equal(got, []string{"west east"}) {
				t.Errorf("got %q, with the history %q", got, rooms(w.history(west, ip(1))))
			}
		})
	}
}
