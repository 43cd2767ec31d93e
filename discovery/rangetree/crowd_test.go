package rangetree_test

import (
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

// slowServers take 20 lookups a tic each.
var slowServers = rangetree.Config{LookupTime: tic / 20}

func (w *world) extent() (servers, ranges int) {
	for _, n := range w.Live() {
		s := n.RangeTree.State()
		servers, ranges = servers+s.Level, ranges+s.Spread+s.Core
	}
	return servers, ranges
}

// wantServed sends a flash crowd to the service "hot", and checks that nearly all
// lookups are answered once the tree has had 15 tics to adapt.
func (w *world) wantServed(askers []*node, rate int) {
	w.t.Helper()
	w.flashCrowd(askers, "hot", rate, 15)
	o := w.flashCrowd(askers, "hot", rate, 5)
	if o.missed > 0 || o.found < rate*5*9/10 {
		w.t.Fatalf("of %d lookups after 15 tics: %+v", rate*5, *o)
	}
}

func TestFullServerRefusesAndItsQueueStaysBounded(t *testing.T) {
	w := newWorld(t, 25, "pastry", rangetree.Config{LookupTime: tic / 20, Fixed: true}).cluster()
	w.advertise(w.Live()[0], "hot", 0)
	nodes, longest := w.Live(), 0
	w.Delivered = func(_, to *sim.Host, _ wire.Frame) { longest = max(longest, nodes[to.Index].RangeTree.State().Queue) }
	o := w.flashCrowd(w.Live(), "hot", 100, 10)
	if _, ranges := w.extent(); longest != 40 || o.found > 20*10 || o.failed == 0 || o.missed > 0 || ranges > 0 {
		t.Errorf("%+v with a queue of at most %d and ranges of %d", *o, longest, ranges)
	}
}

func TestTreeGrowsUnderACrowdAndShrinksAfterIt(t *testing.T) {
	w := newWorld(t, 64, "pastry", slowServers).cluster()
	w.advertise(w.Live()[0], "hot", 0)
	w.RunFor(20 * tic)
	before, _ := w.extent()
	w.wantServed(w.Live(), 240)
	if servers, ranges := w.extent(); servers <= before || ranges == 0 {
		t.Errorf("under the crowd %d servers of %d before, and ranges of %d", servers, before, ranges)
	}
	w.RunFor(100 * tic)
	if servers, ranges := w.extent(); servers > before || ranges > 0 {
		t.Errorf("after the crowd %d servers of %d before, and ranges of %d", servers, before, ranges)
	}
	w.wantFound(discovery.Query{Service: "hot"}, w.Live()[0], anywhere)
}

func TestCrowdIsServedThoughItFindsNoTree(t *testing.T) {
	w := newWorld(t, 64, "pastry", slowServers)
	w.advertise(w.Live()[0], "hot", 0)
	w.wantServed(w.Live(), 100)
}

func TestCrowdForAServiceWithARangeIsServed(t *testing.T) {
	w := newWorld(t, 64, "pastry", slowServers).cluster()
	w.advertise(w.Live()[0], "hot", 3)
	w.wantServed(w.where(func(n *node) bool { return w.grid.Hops(0, n.Index) <= 3 }), 60)
}

func TestProviderThatMovesIsFoundAtItsNewNodeWithinATic(t *testing.T) {
	w := newWorld(t, 64, "pastry", rangetree.Config{LookupTime: tic / 50}).cluster()
	old := w.Live()[0]
	w.advertise(old, "hot", 0)
	for i, crowded := range []bool{false, true} {
		if crowded {
			w.wantServed(w.Live(), 150)
		}
		began, next := w.Elapsed(), w.Live()[10*(i+1)]
		w.Must(w.Withdraw(old, "hot"))
		w.advertise(next, "hot", 0)
		// Raw lookups trust the servers, so no probe hides a stale copy.
		var slowest time.Duration
		found := 0
		for _, n := range w.Live()[40:55] {
			n.Go(func(t *wire.Task) {
				answer, _ := n.Services.Find(t, discovery.Query{Service: "hot", Scheme: rangetree.Name, Raw: true})
				if len(answer.Providers) == 1 && answer.Providers[0].Peer.ID == next.ID {
					found, slowest = found+1, w.Elapsed()-began
				}
			})
		}
		if w.RunFor(began + tic - w.Elapsed()); found != 15 {
			t.Errorf("crowded %t: %d of 15 found the new provider within a tic", crowded, found)
		}
		t.Logf("crowded %t: the last after %s", crowded, slowest)
		old = next
	}
}

func TestCrowdIsServedAgainAfterTheServerOfItsServiceCrashes(t *testing.T) {
	w := newWorld(t, 64, "pastry", slowServers).cluster()
	provider := w.atLevel(0)[0]
	w.advertise(provider, "hot", 0)
	w.wantServed(w.Live(), 80)
	w.parentOf(provider).Crash()
	w.flashCrowd(w.Live(), "hot", 80, 10)
	w.wantServed(w.Live(), 80)
}

func TestServerThatAnotherServiceOverloadsRefusesAReplicate(t *testing.T) {
	w := newWorld(t, 25, "pastry", slowServers).cluster()
	origin := w.atLevel(1)[0]
	w.advertise(origin, "hot", 0)
	w.RunFor(10 * tic)
	// The crowd must not pass through the busy server, so that is no root, and its proxies do not ask.
	busy := w.where(func(n *node) bool { return n != origin && n.RangeTree.State().Level == 1 })[0]
	w.advertise(busy, "other", 0)
	offered, kinds := map[uint64]bool{}, map[rangetree.Held_Kind]int{}
	w.Sent = func(from, to *sim.Host, f wire.Frame) {
		if c, ok := f.Body.(*rangetree.Copy); ok && to == busy.Host && c.Service == "hot" && len(c.Listings) > 0 {
			offered[f.ID] = true
		} else if held, ok := f.Body.(*rangetree.Held); ok && from == busy.Host && offered[f.ID] {
			kinds[held.Kind]++
		}
	}
	for range 30 {
		busy.Go(func(t *wire.Task) {
			for {
				_, _ = busy.Services.Find(t, discovery.Query{Service: "other", Scheme: rangetree.Name, Raw: true})
				t.Sleep(tic / 2)
			}
		})
	}
	w.RunFor(5 * tic)
	w.flashCrowd(w.where(func(n *node) bool { return n != busy && n.RangeTree.State().Parent != busy.ID }), "hot", 50, 10)
	if kinds[rangetree.Held_REPLICATE] > 0 || kinds[rangetree.Held_HINT] == 0 {
		t.Errorf("it answered offers of a replicate with %v, want only hints", kinds)
	}
}
