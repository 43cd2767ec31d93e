package roster_test

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/roster"
	"github.com/waypost/waypost/protocols/status"
)

const limit = 10 * time.Minute

// world is a simulated network whose nodes keep a roster.
type world struct {
	*sim.Network
	t           *testing.T
	forgetAfter time.Duration
	nodes       []*node
}

type node struct {
	*sim.Host
	*stack.Stack
	store *countingStore
	old   bool // it keeps no roster, as the first release does not
}

// countingStore counts the bytes that are written to it.
type countingStore struct {
	store.Store
	written int
}

type countingTx struct {
	store.Tx
	to *countingStore
}

func (s *countingStore) Update(write func(store.Tx) error) error {
	return s.Store.Update(func(tx store.Tx) error { return write(countingTx{tx, s}) })
}

func (tx countingTx) Put(t store.Table, key, value []byte) error {
	tx.to.written += len(key) + len(value)
	return tx.Tx.Put(t, key, value)
}

func newWorld(t *testing.T, size int, forgetAfter time.Duration) *world {
	w := &world{Network: sim.New(sim.Config{Seed: 1, Encode: true}), t: t, forgetAfter: forgetAfter}
	t.Cleanup(w.Close)
	for range size {
		w.add(false)
	}
	w.RunFor(time.Minute)
	return w
}

func (w *world) add(old bool) *node {
	n := &node{Host: w.Add(), store: &countingStore{Store: store.NewMemory()}, old: old}
	w.start(n, nil)
	w.nodes = append(w.nodes, n)
	return n
}

// start starts a node, which is returning if it remembers peers.
func (w *world) start(n *node, remembered []wire.Peer) {
	config := stack.Config{Store: n.store, Status: new(status.Config), Join: remembered, Returning: remembered != nil}
	if !n.old {
		config.Roster = &roster.Config{ForgetAfter: w.forgetAfter, Release: "test", Remembered: remembered, Kept: n.Stack != nil && n.Roster != nil}
	}
	if i := slices.IndexFunc(w.nodes, (*node).Up); remembered == nil && i >= 0 {
		config.Join = []wire.Peer{w.nodes[i].Peer()}
	}
	n.Run(func() { n.Stack = stack.Start(n.Env, config) })
	if !w.RunUntil(limit, n.Ready) {
		w.t.Fatalf("node %d is not ready: %s", n.Index, n.Waiting())
	}
}

func (w *world) restart(n *node) {
	remembered := []wire.Peer{}
	for _, other := range w.nodes {
		if other != n {
			remembered = append(remembered, other.Peer())
		}
	}
	n.Restart()
	w.start(n, remembered)
}

func (w *world) cut(side ...*node) {
	in := func(h *sim.Host) bool { return slices.Contains(side, w.nodes[h.Index]) }
	w.Blocked = func(a, b *sim.Host) bool { return in(a) != in(b) }
}

func (w *world) do(n *node, body func(*wire.Task)) {
	w.t.Helper()
	if !w.Do(n.Host, limit, body) {
		w.t.Fatal("an operation does not end")
	}
}

func (w *world) wantMissing(n *node, want ...*node) {
	w.t.Helper()
	got := n.Roster.Summary()
	if got.Unreachable != len(want) || slices.ContainsFunc(want, func(m *node) bool { return !slices.Contains(got.Named, m.ID) }) {
		w.t.Errorf("node %d misses %v, and should miss %d", n.Index, got.Named, len(want))
	}
}

func TestOnlyANodeThatReachesMostOfItsRosterForgets(t *testing.T) {
	w := newWorld(t, 5, time.Hour)
	n := w.nodes
	w.cut(n[3:]...)
	w.RunFor(55 * time.Minute)
	w.wantMissing(n[0], n[3:]...)
	w.RunFor(time.Hour)
	w.wantMissing(n[0])
	w.wantMissing(n[3], n[:3]...)

	w.Blocked = nil
	w.RunFor(2 * time.Minute)
	for _, each := range n {
		if w.wantMissing(each); each.Roster.Size() != len(n) {
			t.Errorf("node %d has %d members after the heal", each.Index, each.Roster.Size())
		}
	}
}

func TestHalfOfARosterForgetsNobody(t *testing.T) {
	w := newWorld(t, 4, time.Minute)
	w.cut(w.nodes[2:]...)
	w.RunFor(time.Hour)
	w.wantMissing(w.nodes[0], w.nodes[2:]...)
}

func TestTimeThatANodeWasDownDoesNotCountAgainstTheOthers(t *testing.T) {
	w := newWorld(t, 3, time.Hour)
	for _, n := range w.nodes {
		n.Crash()
	}
	w.RunFor(3 * time.Hour)
	w.restart(w.nodes[0])
	w.restart(w.nodes[1])
	w.RunFor(50 * time.Minute)
	w.wantMissing(w.nodes[0], w.nodes[2])
}

func TestNodeThatWasAwayLearnsWhoHasGoneAndWhoIsMissing(t *testing.T) {
	w := newWorld(t, 6, 72*time.Hour)
	away, leaver, forgotten := w.nodes[1], w.nodes[2], w.nodes[3]
	away.Crash()
	w.do(leaver, leaver.Leave)
	leaver.Crash()
	forgotten.Crash()
	unknown := w.add(false)
	w.RunFor(time.Minute)
	unknown.Crash()
	w.do(w.nodes[0], func(t *wire.Task) {
		if err := w.nodes[0].Roster.Forget(t, []peer.ID{forgotten.ID}); err != nil {
			w.t.Error(err)
		}
	})
	w.RunFor(time.Minute)
	w.restart(away)
	w.RunFor(10 * time.Second)
	w.wantMissing(away, unknown)
	w.wantMissing(w.add(false), unknown)
	w.RunFor(5 * time.Minute)
	w.wantMissing(w.nodes[0], unknown)
}

func TestDamagedRosterIsLearntAgainAndNeverTakenForEmpty(t *testing.T) {
	for name, damage := range map[string]func(tx store.Tx, key []byte) error{
		"garbage": func(tx store.Tx, key []byte) error { return tx.Put(store.Notes, key, []byte("\xff\xff")) },
		"gone":    func(tx store.Tx, key []byte) error { return tx.Delete(store.Notes, key) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 4, 72*time.Hour)
			damaged, leaver := w.nodes[0], w.nodes[3]
			w.do(leaver, leaver.Leave)
			leaver.Crash()
			damaged.Crash()
			var keys [][]byte
			_ = damaged.store.Scan(store.Notes, []byte("roster"), []byte("rostes"), func(key, _ []byte) bool {
				keys = append(keys, slices.Clone(key))
				return true
			})
			for _, key := range keys {
				if err := damaged.store.Update(func(tx store.Tx) error { return damage(tx, key) }); err != nil {
					t.Fatal(err)
				}
			}
			w.cut(damaged)
			for range 2 { // and it is no wiser after another restart
				w.restart(damaged)
				w.RunFor(time.Minute)
				w.wantMissing(damaged, w.nodes[1:]...)
				if h := damaged.Health(); h.Partial < 0.99 || !strings.Contains(strings.Join(h.Degraded, " "), "roster was damaged") {
					t.Errorf("%+v", h)
				}
			}
			// A newcomer knows no better, and must not be taken to.
			joiner := &node{Host: w.Add(), store: &countingStore{Store: store.NewMemory()}}
			w.nodes = append(w.nodes, joiner)
			w.cut(damaged, joiner)
			w.start(joiner, nil)
			w.RunFor(5 * time.Minute)
			if w.wantMissing(joiner, w.nodes[1:4]...); damaged.Health().Partial+joiner.Health().Partial < 0.99 {
				t.Errorf("after a join: %+v and %+v", damaged.Health(), joiner.Health())
			}
			w.Blocked = nil
			w.RunFor(2 * time.Minute)
			if h := damaged.Health(); len(h.Degraded) > 0 || damaged.Roster.Size() != 4 || joiner.Roster.Size() != 4 {
				t.Errorf("after the heal: %+v", h)
			}
		})
	}
}

func TestNodesWithNoRosterAreOnTheOthers(t *testing.T) {
	w := newWorld(t, 0, 72*time.Hour)
	stays, leaves, dies, upgraded := w.add(true), w.add(true), w.add(true), w.add(true)
	w.do(leaves, leaves.Leave)
	leaves.Crash()
	// It remembers the one that has left, as a folder of the first release would.
	upgraded.old = false
	w.restart(upgraded)
	w.RunFor(time.Minute)
	w.wantMissing(upgraded)
	if got := len(overlays.Peers(upgraded.Overlay)); got != 2 {
		t.Errorf("it has %d peers", got)
	}
	dies.Crash()
	w.RunFor(30 * time.Second)
	w.wantMissing(upgraded, dies)
	w.do(upgraded, func(task *wire.Task) {
		a, err := upgraded.Roster.RollCall(task, overlays.Set{overlays.Everything()})
		if err != nil || len(a.Present) != 1 || a.Present[0].ID != stays.ID || len(a.Missing) != 1 || a.Agreed {
			t.Errorf("%+v, %v", a, err)
		}
	})
}

// Two nodes are told of 10,000 members, as status would tell them. Each second 50 of those
// are replaced, so that a member stays for 200 seconds, and half of them say no goodbye.
// That is too fast for anybody to be forgotten. One node misses one report in a hundred.
func TestRosterStaysBoundedUnderChurn(t *testing.T) {
	const (
		members, replaced = 10_000, 50
		length            = 25 * time.Minute
	)
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	w := newWorld(t, 2, 10*time.Minute)
	report := func(number int, left bool, lifetime time.Duration) {
		id := binary.BigEndian.AppendUint64(make([]byte, 30), uint64(number))
		r := &status.Report{Contact: &wire.Contact{Peer: id, Addrs: [][]byte{make([]byte, 16)}, Epoch: 1}, Number: 1, Release: "test", Store: 1, Left: left}
		if left {
			r.Number++
		}
		for i, n := range w.nodes {
			if i == 0 || w.Rand().IntN(100) > 0 {
				n.Run(func() {
					n.Roster.Heard(r, n.Env.Now())
					n.Roster.Expires(peer.ID(id), n.Env.Now().Add(lifetime))
				})
			}
		}
	}
	for i := range members {
		report(i, false, time.Duration(i/replaced+5)*time.Second)
	}
	w.RunFor(time.Second)
	frames, bytes, written := 0, 0, w.nodes[0].store.written
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if strings.HasPrefix(f.Name(), "roster.") {
			frames, bytes = frames+1, bytes+proto.Size(f.Body)
		}
	}
	seconds := int(length / time.Second)
	for oldest := 0; oldest < seconds*replaced; oldest++ {
		if report(oldest+members, false, members/replaced*time.Second+5*time.Second); oldest%2 == 0 {
			report(oldest, true, 0)
		}
		if oldest%replaced == 0 {
			w.RunFor(time.Second)
		}
	}

	n, entries, size := w.nodes[0], 0, 0
	_ = n.store.Scan(store.Notes, nil, nil, func(key, value []byte) bool {
		entries, size = entries+1, size+len(key)+len(value)
		return true
	})
	frames, bytes, written = frames*3600/seconds/2, bytes/seconds/2, (n.store.written-written)/seconds
	t.Logf("%d members have come; %d entries of %d KiB are kept; a node sends %d frames an hour and %d bytes a second, and writes %d bytes a second",
		members+seconds*replaced, entries, size>>10, frames, bytes, written)
	if entries > members+1<<15+1<<14+1000 || frames > 200 || bytes > 2<<10 || written > 2*replaced*200 {
		t.Error("that is too much")
	}
	w.Sent = nil
	asked := 0
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Name() == "roster.near" && f.Kind == wire.KindRequest {
			asked++
		}
	}
	w.do(n, func(t *wire.Task) { _, _ = n.Roster.RollCall(t, overlays.Set{overlays.Everything()}) })
	if asked == 0 || asked > 64 {
		t.Errorf("a roll call asks %d members", asked)
	}
}
