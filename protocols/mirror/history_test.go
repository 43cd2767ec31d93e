package mirror_test

import (
	"fmt"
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

func TestHistoryDoesNotWaitForAnOwnWriteThatHasExpired(t *testing.T) {
	w := newWorld(t, 1, "pastry")
	w.grow("Aa")
	lease := device(1, 1, "lease")
	lease.Expires = w.Now().Add(time.Second)
	w.put(w.nodes[0], lease)
	for range 150 {
		w.RunFor(time.Second)
		asked := w.Elapsed()
		if got := rooms(w.history(w.nodes[0], ip(1))); got != "lease" || w.Elapsed()-asked > 100*time.Millisecond {
			t.Fatalf("got %q after %s", got, w.Elapsed()-asked)
		}
	}
}
