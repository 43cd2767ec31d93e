package rangetree_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
)

const anywhere = math.MaxInt

func TestProviderIsFoundEverywhereOnceAdvertisedAndNowhereOnceWithdrawn(t *testing.T) {
	for _, overlay := range stack.Overlays() {
		for _, size := range []int{1, 2, 25} {
			t.Run(fmt.Sprint(overlay, size), func(t *testing.T) {
				w := newWorld(t, size, overlay, rangetree.Config{})
				provider, q := w.Live()[size-1], discovery.Query{Service: "print"}
				w.wantFound(q, provider, -1)
				w.advertise(provider, "print", 0)
				w.wantFound(q, provider, anywhere)
				w.RunFor(2 * time.Minute)
				w.wantFound(q, provider, anywhere)
				w.Must(w.Withdraw(provider, "print"))
				w.wantFound(discovery.Query{Service: "print", Raw: true}, provider, -1)
			})
		}
	}
}

func TestTreeIsSilentBeforeItsFirstUseAndAfterItsLast(t *testing.T) {
	w := newWorld(t, 30, "pastry", rangetree.Config{})
	sent := 0
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Protocol.Name == rangetree.Name {
			sent++
		}
	}
	if w.RunFor(time.Minute); sent != 0 {
		t.Fatalf("%d frames before any use", sent)
	}
	w.advertise(w.Live()[3], "print", 0)
	w.wantFound(discovery.Query{Service: "print"}, w.Live()[3], anywhere)
	w.Must(w.Withdraw(w.Live()[3], "print"))
	w.RunFor(6 * time.Minute)
	sent = 0
	if w.RunFor(time.Minute); sent != 0 {
		t.Fatalf("%d frames after six idle minutes", sent)
	}
	w.advertise(w.Live()[4], "print", 0)
	w.wantFound(discovery.Query{Service: "print"}, w.Live()[4], anywhere)
}

// highestHint returns how far up the provider's branch a service is known: the
// lowest level at which the last node that knows it serves that branch.
func (w *world) highestHint(provider *node, service string) (level int) {
	w.t.Helper()
	var branch []*node
	below := 0
	for n := provider; n.RangeTree.Knows(service); {
		s := n.RangeTree.State()
		branch, level, below = append(branch, n), below+1, s.Level
		if s.Parent == "" {
			break
		}
		n = w.parentOf(n)
	}
	if knowing := w.where(func(n *node) bool { return n.RangeTree.Knows(service) }); len(knowing) != len(branch) {
		w.t.Fatalf("%d nodes know %s, of which %d are above its provider", len(knowing), service, len(branch))
	}
	return level
}

func TestRangeIsKeptExactlyAndItsHintsClimbNoHigherThanItNeeds(t *testing.T) {
	w := newWorld(t, 200, "pastry", rangetree.Config{}).cluster()
	check := func(name string) {
		for i, c := range []struct{ hops, level int }{{1, 1}, {3, 1}, {4, 2}, {9, 2}} {
			provider, service := w.Live()[17*i+len(name)], fmt.Sprint(name, c.hops)
			w.advertise(provider, service, c.hops)
			w.wantFound(discovery.Query{Service: service}, provider, c.hops)
			if got := w.highestHint(provider, service); got > c.level {
				t.Errorf("a range of %d climbed to level %d, want at most %d", c.hops, got, c.level)
			}
		}
	}
	check("regional")
	w.advertise(w.Live()[9], "global", 0)
	w.RunFor(10 * tic)
	if roots := w.roots(); len(roots) != 1 || !roots[0].RangeTree.Knows("global") {
		t.Fatalf("%d roots, want one that knows the global service", len(roots))
	}
	check("covered")
	w.wantFound(discovery.Query{Service: "global", Range: 5}, w.Live()[9], 5)
}

func TestLookupCrossesTheRootsWhenNoTreeCoversItsRange(t *testing.T) {
	w := newWorld(t, 25, "pastry", rangetree.Config{}).cluster()
	for i, provider := range w.Live()[:5] {
		w.advertise(provider, fmt.Sprint("s", i), 3)
		w.wantFound(discovery.Query{Service: fmt.Sprint("s", i)}, provider, 3)
	}
	if roots := w.roots(); len(roots) < 2 {
		t.Errorf("%d roots, though no range needs them joined", len(roots))
	}
}

func TestHintEndsWhereItMeetsAnotherReplicas(t *testing.T) {
	w := newWorld(t, 64, "pastry", rangetree.Config{}).cluster()
	first := w.atLevel(0)[0]
	server := first.RangeTree.State().Parent
	second := w.where(func(n *node) bool { s := n.RangeTree.State(); return n != first && s.Level == 0 && s.Parent == server })[0]
	w.advertise(first, "web", 0)
	w.RunFor(10 * tic)
	hints := 0
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if r, ok := f.Body.(*rangetree.Report); ok {
			hints += len(r.Hints)
		}
	}
	w.advertise(second, "web", 0)
	if w.RunFor(10 * tic); hints != 0 {
		t.Errorf("the second replica sent %d hints up", hints)
	}
	w.Must(w.Withdraw(first, "web"))
	w.wantFound(discovery.Query{Service: "web"}, second, anywhere)
}

func TestLookupGoesOnUntilItHasTheProvidersThatItWants(t *testing.T) {
	w := newWorld(t, 64, "pastry", rangetree.Config{}).cluster()
	for i, n := range w.Live()[:12] {
		w.Must(w.Offer(n, discovery.Offer{Service: "db", Scheme: rangetree.Name, Attrs: map[string]string{"n": fmt.Sprint(i)}}))
	}
	w.wantFound(discovery.Query{Service: "db", Where: map[string]string{"n": "7"}}, w.Live()[7], anywhere)
	found := w.find(w.Live()[50], discovery.Query{Service: "db", Limit: 20})
	nearestFirst := func(a, b int) int { return w.grid.Hops(50, a) - w.grid.Hops(50, b) }
	if len(found) != 12 || !slices.IsSortedFunc(found, nearestFirst) {
		t.Errorf("found %v, want all 12, nearest first", found)
	}
}

func TestTreeIsRepairedAfterCrashesAndNeverCallsALiveProviderMissing(t *testing.T) {
	for name, victims := range map[string]func(w *world, provider *node) []*node{
		"the root":              func(w *world, _ *node) []*node { return w.roots() },
		"the provider's server": func(w *world, provider *node) []*node { return []*node{w.parentOf(provider)} },
		"every server": func(w *world, _ *node) []*node {
			return w.where(func(n *node) bool { return n.RangeTree.State().Level > 0 })
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 64, "pastry", rangetree.Config{}).cluster()
			provider := w.atLevel(0)[0]
			w.advertise(provider, "print", 0)
			w.RunFor(10 * tic)
			for _, n := range victims(w, provider) {
				n.Crash()
			}
			during := w.flashCrowd(w.Live(), "print", 10, 30)
			w.wantFound(discovery.Query{Service: "print"}, provider, anywhere)
			if during.missed > 0 || len(w.roots()) != 1 {
				t.Errorf("%d roots, and during the repair %+v", len(w.roots()), *during)
			}
		})
	}
}

func TestClientsAdvertiseAndFindButNeverServe(t *testing.T) {
	w := newWorld(t, 9, "pastry", rangetree.Config{})
	clients := []*node{w.JoinAsClient(), w.JoinAsClient()}
	w.advertise(clients[0], "print", 0)
	w.wantFound(discovery.Query{Service: "print"}, clients[0], anywhere)
	w.RunFor(time.Minute)
	w.wantFound(discovery.Query{Service: "print"}, clients[0], anywhere)
	for _, c := range clients {
		if s := c.RangeTree.State(); s.Level != 0 || s.Parent == "" {
			t.Errorf("a client is %+v", s)
		}
	}
}

func TestFullQuotaOfServicesSurvivesAChangeOfServer(t *testing.T) {
	w := newWorld(t, 25, "pastry", rangetree.Config{}).cluster()
	provider := w.atLevel(0)[0]
	for i := range discovery.MaxOffers {
		w.advertise(provider, fmt.Sprint("s", i), 0)
	}
	w.parentOf(provider).Crash()
	w.RunFor(30 * tic)
	for i := range discovery.MaxOffers {
		if got := w.find(w.Live()[i%len(w.Live())], discovery.Query{Service: fmt.Sprint("s", i)}); len(got) != 1 {
			t.Fatalf("service %d has the providers %v", i, got)
		}
	}
}

func TestMissIsFinalSoonAfterAServerStopsInGoodOrder(t *testing.T) {
	w := newWorld(t, 40, "pastry", rangetree.Config{}).cluster()
	provider := w.atLevel(0)[0]
	w.advertise(provider, "print", 0)
	w.RunFor(10 * tic)
	for _, leaver := range append([]*node{w.parentOf(provider)}, w.roots()...) {
		w.Must(w.Try(leaver, func(t *wire.Task) error { leaver.Leave(t); return nil }))
		leaver.Crash()
		for _, n := range w.Live() {
			w.Unreachable(n.Host, leaver.Host)
		}
		if during := w.flashCrowd(w.Live(), "print", 20, 1); during.missed+during.failed > 0 {
			t.Errorf("as a server left: %+v", *during)
		}
		w.wantFound(discovery.Query{Service: "typo"}, provider, -1)
		w.wantFound(discovery.Query{Service: "print"}, provider, anywhere)
	}
}

func TestTreesBecomeOneAfterAPartition(t *testing.T) {
	w := newWorld(t, 40, "pastry", rangetree.Config{}).cluster()
	w.advertise(w.Live()[0], "even", 0)
	w.advertise(w.Live()[1], "odd", 0)
	w.Blocked = func(from, to *sim.Host) bool { return from.Index%2 != to.Index%2 }
	if w.RunFor(time.Minute); len(w.roots()) != 2 {
		t.Fatalf("%d roots on two sides", len(w.roots()))
	}
	w.Blocked = nil
	if w.RunFor(2 * time.Minute); len(w.roots()) != 1 {
		t.Fatalf("%d roots after it healed", len(w.roots()))
	}
	w.wantFound(discovery.Query{Service: "even"}, w.Live()[0], anywhere)
	w.wantFound(discovery.Query{Service: "odd"}, w.Live()[1], anywhere)
}

func TestProviderThatIsSlowToAnswerIsNotCalledMissing(t *testing.T) {
	w := newWorld(t, 9, "pastry", rangetree.Config{}).cluster()
	proxies := w.atLevel(0)
	provider, asker := proxies[0], proxies[1]
	w.advertise(provider, "print", 0)
	w.Stall(provider, 4*time.Second)
	if got := w.find(asker, discovery.Query{Service: "print"}); len(got) != 1 {
		t.Errorf("found %v", got)
	}
}
