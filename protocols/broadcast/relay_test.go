package broadcast

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// outsider is an overlay that never joins, and whose table lists members.
type outsider struct {
	overlays.Overlay
	table []overlays.Link
}

func (o outsider) Table() []overlays.Link { return o.table }

func (w *world) addClient(gateways ...*node) *node {
	h := w.Add()
	h.Hide()
	o := outsider{Overlay: w.build(h.Env)}
	for _, n := range gateways {
		o.table = append(o.table, overlays.Link{Node: n.overlay.Self()})
	}
	return newNode(h, o)
}

func TestClientHearsEveryMembersAnswerThroughItsGateway(t *testing.T) {
	w := newWorld(t, newChord, 12)
	w.serveCensus()
	client, heard := w.addClient(w.nodes[4]), map[*sim.Host]bool{}
	var result Result
	w.do(client, func(t *wire.Task) {
		result = client.tree.Ask(t, everyone, func(from wire.Peer, _ []byte) { heard[w.Host(from.ID)] = true })
	})
	if len(heard) != 12 || result != (Result{12, true}) {
		t.Errorf("answers from %d members, and the result %v", len(heard), result)
	}
}

func TestClientSendsAndListensThroughAMember(t *testing.T) {
	w := newWorld(t, newChord, 6)
	client := w.addClient(w.nodes[4])
	check, e := w.listenAll(), w.listen(client)
	w.Loss = 0.02
	w.sendAll([]*node{client, w.nodes[0]}, 40, 40<<10, Result{6, true})
	w.RunFor(time.Minute)
	check(80)
	if e.check(t, client.Index, 80); len(e.misses) > 0 {
		t.Errorf("the client was told of the misses %v", e.misses)
	}
}

func TestSlowClientStallsNobodyAndIsToldWhatItMissed(t *testing.T) {
	w := newWorld(t, newChord, 3)
	client := w.addClient(w.nodes[1])
	e := w.listen(client)
	w.RunFor(time.Second)
	w.Blocked = func(from, _ *sim.Host) bool { return from == client.Host }
	w.sendAll(w.nodes[:1], 20, 512<<10, Result{3, true})
	w.Blocked = nil
	w.RunFor(20 * time.Second)
	if len(e.misses) != 1 || e.misses[0] == 0 || e.misses[0]+len(e.heard) != 20 {
		t.Errorf("of 20 messages the client heard %d, and was told of %v", len(e.heard), e.misses)
	}
}

func TestClientMovesToAnotherMemberAndIsToldOfTheGap(t *testing.T) {
	w := newWorld(t, newChord, 5)
	client := w.addClient(w.nodes[1], w.nodes[2])
	e := w.listen(client)
	w.nodes[slices.IndexFunc(w.nodes, func(n *node) bool { return len(n.topics.relays) > 0 })].Crash()
	w.RunFor(time.Minute)
	w.send(client, "after")
	w.RunFor(time.Second)
	if e.check(t, client.Index, 1); !slices.Equal(e.misses, []int{0}) {
		t.Errorf("the client was told of the misses %v", e.misses)
	}
	client.Crash()
	w.RunFor(2 * relayTTL)
	for i, n := range w.nodes {
		if n.Up() && len(n.topics.relays)+len(n.topics.topics) > 0 {
			t.Errorf("node %d still relays for a client that is gone", i)
		}
	}
}
