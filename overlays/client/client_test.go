package client_test

import (
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/chord"
	"github.com/waypost/waypost/overlays/client"
	"github.com/waypost/waypost/overlays/overlaytest"
)

type world struct {
	*sim.Network
	members []*chord.Chord
	host    *sim.Host
	client  *client.Client
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{Network: sim.New(sim.Config{Seed: seed})}
	t.Cleanup(w.Close)
	w.members = overlaytest.Form(t, w.Network, 20, func(h *sim.Host) *chord.Chord { return chord.New(h.Env, overlays.PeerID(h.ID)) })
	w.host = w.Add()
	w.client = client.New(w.host.Env, overlays.PeerID(w.host.ID))
	overlaytest.Join(t, w.Network, w.host, w.client, w.members[0].Self().Peer)
	w.RunFor(time.Second)
	return w
}

// findsEveryMember checks that the client's routes end at the right owners.
func (w *world) findsEveryMember(t *testing.T) {
	t.Helper()
	for i, m := range w.members {
		if _, step := m.Next(m.Self().ID, m.Self().ID); !w.Hosts()[i].Up() || step == overlays.Absent {
			continue
		}
		var loc overlays.Location
		var err error
		w.Do(w.host, time.Minute, func(t *wire.Task) { loc, err = w.client.Router().Locate(t, m.Self().ID, 0) })
		if err != nil || !loc.Owner.Is(m.Self()) {
			t.Fatalf("member %d: found %s, error %v", i, loc.Owner.Peer, err)
		}
	}
}

func TestAClientRoutesAndIsNeverCalledOrListed(t *testing.T) {
	overlaytest.Seeds(t, 3, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed)
		w.Sent = func(_, to *sim.Host, f wire.Frame) {
			if to == w.host && (f.Kind == wire.KindRequest || f.Kind == wire.KindNotice) {
				t.Errorf("a member sent the client %s", f.Name())
			}
		}
		w.RunFor(2 * time.Minute)
		w.findsEveryMember(t)
		for _, m := range w.members {
			for _, l := range m.Table() {
				if l.Node.Is(w.client.Self()) {
					t.Fatalf("the client is a member's %s", l.Role)
				}
			}
		}
	})
}

func TestAClientOutlivesEveryMemberThatItStartedWith(t *testing.T) {
	overlaytest.Seeds(t, 3, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed)
		for round := range 10 {
			gateway := w.Host(w.client.Table()[0].Node.Peer.ID)
			if round%2 == 0 {
				gateway.Crash()
			} else {
				w.Do(gateway, time.Minute, w.members[gateway.Index].Leave)
			}
			w.RunFor(30 * time.Second)
			w.findsEveryMember(t)
		}
	})
}

func TestAClientThatWasCutOffFindsItsWayBack(t *testing.T) {
	w := newWorld(t, 1)
	w.Blocked = func(from, to *sim.Host) bool { return from == w.host || to == w.host }
	if w.RunFor(5 * time.Minute); len(w.client.Table()) != 0 {
		t.Fatal("the client lists members that it cannot reach")
	}
	w.Blocked = nil
	w.RunFor(15 * time.Second)
	w.findsEveryMember(t)
}
