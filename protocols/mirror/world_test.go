package mirror_test

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/protocols/roster"
	"github.com/waypost/waypost/protocols/status"
	"github.com/waypost/waypost/records"
)

const (
	limit = 10 * time.Minute
	// healTime is how long after a heal every mirror must have everything.
	healTime = 30 * time.Second
)

var publisher = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

// world is a simulated network of nodes that run what `waypost run` does for records.
type world struct {
	*sim.Network
	t       *testing.T
	overlay string
	config  mirror.Config
	nodes   []*node
	scratch int // how many scratch mirrors there are
}

type node struct {
	*sim.Host
	*stack.Stack
	site          string
	client        bool
	store, mirror store.Store
}

func newWorld(t *testing.T, seed uint64, overlay string) *world {
	w := &world{Network: sim.New(sim.Config{Seed: seed, Encode: true, Honest: true}), t: t, overlay: overlay}
	w.config = mirror.Config{History: 90 * 24 * time.Hour, MaxHistoryBytes: 1 << 30, Scratch: func() (store.Store, func(), error) {
		w.scratch++
		return store.NewMemory(), func() { w.scratch-- }, nil
	}}
	t.Cleanup(w.Close)
	return w
}

// onEach runs a test on each overlay, with a node for each letter of sites. A capital keeps a mirror.
func onEach(t *testing.T, sites string, test func(*testing.T, *world)) {
	t.Helper()
	withSeeds(t, 1, sites, test)
}

func withSeeds(t *testing.T, seeds uint64, sites string, test func(*testing.T, *world)) {
	t.Helper()
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) {
			t.Parallel()
			overlaytest.Seeds(t, seeds, func(t *testing.T, seed uint64) {
				w := newWorld(t, seed, overlay)
				w.grow(sites)
				test(t, w)
			})
		})
	}
}

func (w *world) grow(sites string) {
	for _, site := range strings.Split(sites, "") {
		w.add(site, false)
	}
	w.RunFor(10 * time.Second)
}

func (w *world) add(site string, client bool) *node {
	n := &node{Host: w.Add(), site: strings.ToLower(site), client: client, store: store.NewMemory()}
	if n.site != site {
		n.mirror = store.NewMemory()
	}
	if client {
		n.Hide()
	}
	w.nodes = append(w.nodes, n)
	w.start(n, false)
	w.within(limit, "a new node is ready", n.Ready)
	return n
}

func (w *world) start(n *node, returning bool) {
	own := w.config
	own.Store, own.Resumed = n.mirror, returning
	config := stack.Config{
		Params: &stack.Params{Overlay: w.overlay}, Returning: returning && !n.client, Client: n.client, Store: n.store,
		Records: gnls.Config{Publisher: publisher}, Status: new(status.Config), Mirror: &own,
		Roster: &roster.Config{ForgetAfter: 72 * time.Hour, Release: "test", Site: n.site, Kept: returning},
	}
	for _, other := range w.nodes {
		if other != n && !other.client {
			config.Join = append(config.Join, other.Peer())
		}
	}
	n.Run(func() { n.Stack = stack.Start(n.Env, config) })
}

func (w *world) restart(nodes ...*node) {
	for _, n := range nodes {
		n.Restart()
		w.start(n, true)
	}
}

func (w *world) live() []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return !n.Up() })
}

func (w *world) mirrors() []*node {
	return slices.DeleteFunc(w.live(), func(n *node) bool { return n.mirror == nil })
}

// cut parts every site from every other, until heal.
func (w *world) cut() {
	w.Blocked = func(a, b *sim.Host) bool { return w.nodes[a.Index].site != w.nodes[b.Index].site }
}

func (w *world) heal() { w.Blocked = nil }

func (w *world) within(limit time.Duration, what string, holds func() bool) {
	w.t.Helper()
	if !w.Await(limit, 100*time.Millisecond, holds) {
		w.t.Fatalf("after %s, it is still not so that %s", limit, what)
	}
}

// awaitMirrors waits until every mirror has so many records, and says that it is up to date.
func (w *world) awaitMirrors(limit time.Duration, count int) {
	w.t.Helper()
	w.within(limit, fmt.Sprint("every mirror has ", count), func() bool {
		return !slices.ContainsFunc(w.mirrors(), func(n *node) bool {
			state, _ := n.Mirror.State()
			return state.Records != count || state.Behind > 0
		})
	})
}

// call runs an operation on a node, which must succeed.
func call[R any](w *world, n *node, body func(*wire.Task) (R, error)) R {
	w.t.Helper()
	result, err := try(w, n, body)
	if err != nil {
		w.t.Fatalf("node %d: %v", n.Index, err)
	}
	return result
}

func try[R any](w *world, n *node, body func(*wire.Task) (R, error)) (result R, err error) {
	w.t.Helper()
	if !w.Do(n.Host, limit, func(t *wire.Task) { result, err = body(t) }) {
		w.t.Fatalf("an operation on node %d does not end", n.Index)
	}
	return result, err
}

func key(text string) records.Key {
	k, err := records.ParseKey(text)
	if err != nil {
		panic(err)
	}
	return k
}

func mac(i int) records.Key { return key(fmt.Sprintf("mac:02:00:00:00:%02x:%02x", i>>8, i&255)) }
func ip(i int) records.Key  { return key(fmt.Sprintf("ip:10.0.%d.%d", i>>8, i&255)) }

// device has a MAC, which is its id, and an address.
func device(i, address int, room string) records.Record {
	return records.Record{Keys: []records.Key{mac(i), ip(address)}, Attrs: map[string]string{"room": room}}
}

func (w *world) put(n *node, r records.Record) {
	w.t.Helper()
	call(w, n, func(t *wire.Task) (gnls.Receipt, error) { return n.Records.Put(t, r) })
}

func (w *world) remove(n *node, i int) {
	w.t.Helper()
	call(w, n, func(t *wire.Task) (gnls.Receipt, error) { return n.Records.Remove(t, "", "", mac(i).String()) })
}

// fill writes the devices from one number up to another.
func (w *world) fill(n *node, from, to int) {
	w.t.Helper()
	call(w, n, func(t *wire.Task) (none bool, err error) {
		t.Each(to-from, 64, func(t *wire.Task, i int) {
			if _, failed := n.Records.Put(t, device(from+i, from+i, "")); failed != nil {
				err = failed
			}
		})
		return none, err
	})
}

func (w *world) get(n *node, k records.Key, fresh mirror.Freshness) gnls.Answer {
	w.t.Helper()
	return call(w, n, func(t *wire.Task) (gnls.Answer, error) { return n.Mirror.Get(t, "", k, fresh) })
}

func (w *world) history(n *node, k records.Key) mirror.History {
	w.t.Helper()
	return call(w, n, func(t *wire.Task) (mirror.History, error) { return n.Mirror.History(t, "", k, time.Time{}) })
}

// rooms spells a history by its entries' rooms, with a ! after a lost edit.
func rooms(h mirror.History) string {
	var words []string
	for _, p := range h.Periods {
		words = append(words, p.Record.Attrs["room"]+map[bool]string{true: "!"}[p.Lost])
	}
	return strings.Join(words, " ")
}

// conflicts spells each conflict by its records' rooms.
func (w *world) conflicts(n *node) (all []string) {
	w.t.Helper()
	for _, c := range call(w, n, func(t *wire.Task) ([]mirror.Conflict, error) {
		conflicts, _, err := n.Mirror.Conflicts(t, gnls.Filter{})
		return conflicts, err
	}) {
		words := []string{c.Address.String()}
		for _, r := range c.Records {
			words = append(words, r.Attrs["room"])
		}
		all = append(all, strings.TrimSpace(strings.Join(words, " ")))
	}
	return all
}
