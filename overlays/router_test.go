package overlays_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/chord"
	"github.com/waypost/waypost/overlays/overlaytest"
)

func newNetwork(t *testing.T) *sim.Network {
	net := sim.New(sim.Config{Seed: 1, Encode: true})
	t.Cleanup(net.Close)
	return net
}

func newChord(h *sim.Host) *chord.Chord { return chord.New(h.Env, overlays.PeerID(h.ID)) }

type lookup func(*wire.Task, overlays.ID, int) (overlays.Location, error)

func ask(t *testing.T, net *sim.Network, find lookup, key overlays.ID) (loc overlays.Location, err error) {
	t.Helper()
	if !net.Do(net.Hosts()[0], 2*time.Minute, func(task *wire.Task) { loc, err = find(task, key, 1) }) {
		t.Fatal("the lookup did not end")
	}
	return loc, err
}

// fixedRoute gives the same answer for every key.
type fixedRoute struct {
	overlays.Overlay
	self, next overlays.Node
	step       overlays.Step
}

func (s fixedRoute) Self() overlays.Node { return s.self }

func (s fixedRoute) Next(_, _ overlays.ID) (overlays.Node, overlays.Step) { return s.next, s.step }

func TestRoutingLoopEndsAtTheHopLimitWithAnError(t *testing.T) {
	const size, limit = 3, 20
	net := newNetwork(t)
	var nodes [size]overlays.Node
	var routers [size]*overlays.Router
	for i := range nodes {
		nodes[i] = overlays.Node{ID: overlays.ID{byte(i)}, Peer: net.Add().Peer()}
	}
	for i, h := range net.Hosts() {
		routers[i] = overlays.NewRouter(h.Env, fixedRoute{self: nodes[i], next: nodes[(i+1)%size], step: overlays.Forward}, limit)
	}
	requests := 0
	net.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Kind == wire.KindRequest {
			requests++
		}
	}
	_, err := ask(t, net, routers[0].Locate, overlays.ID{9})
	if err == nil || !strings.Contains(err.Error(), "limit of 20 hops") || requests != limit {
		t.Errorf("the lookup ended after %d requests with: %v", requests, err)
	}
}

func TestKeyThatNobodyTakesOverEndsWithAnError(t *testing.T) {
	net := newNetwork(t)
	r := overlays.NewRouter(net.Add().Env, fixedRoute{step: overlays.Wait}, 1)
	if _, err := ask(t, net, r.Locate, overlays.ID{}); err == nil || !strings.Contains(err.Error(), "no node has taken over") {
		t.Errorf("got %v", err)
	}
}

func TestLookupBeforeJoiningSaysSo(t *testing.T) {
	net := newNetwork(t)
	if _, err := ask(t, net, newChord(net.Add()).Router().Locate, overlays.ID{}); !errors.Is(err, overlays.ErrNotJoined) {
		t.Errorf("got %v", err)
	}
}

func TestWarmLookupTakesOneHopAndFollowsTheKeyWhenItMoves(t *testing.T) {
	net := newNetwork(t)
	r := overlaytest.Form(t, net, 100, newChord)[0].Router()
	var key overlays.ID
	var cold overlays.Location
	for i := 0; cold.Way.Hops < 2; i++ {
		key = overlays.Hash([]byte{byte(i)})
		cold, _ = ask(t, net, r.Locate, key)
	}
	r.CacheOwners()
	warm := func(when string, owner wire.Peer) {
		t.Helper()
		var loc overlays.Location
		var err error
		for range 4 {
			if loc, err = ask(t, net, r.Locate, key); err != nil || loc.Owner.Peer.ID != owner.ID {
				t.Fatalf("%s: %s answered, want %s: %v", when, loc.Owner.Peer, owner, err)
			}
		}
		if loc.Way.Hops != 1 {
			t.Errorf("%s: a warm lookup takes %d hops", when, loc.Way.Hops)
		}
	}
	warm("at first", cold.Owner.Peer)

	traced, err := ask(t, net, r.Trace, key)
	if path := traced.Way.Path; err != nil || len(path) < 3 || path[0] != net.Hosts()[0].ID || path[len(path)-1] != cold.Owner.Peer.ID {
		t.Errorf("a trace must pass the cache by and run from asker to owner, but its path is %v: %v", path, err)
	}

	h := net.Add()
	overlaytest.Join(t, net, h, chord.New(h.Env, key), cold.Owner.Peer)
	warm("after a join", h.Peer())
	h.Crash()
	warm("after a crash", cold.Owner.Peer)
}
