package pastry

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

var subject = overlaytest.Subject{
	New:   func(env *wire.Env) overlays.Overlay { return New(env, overlays.PeerID(env.Self().ID), Config{}) },
	Owner: truth.Closest,
}

func TestInTheSimulator(t *testing.T) { overlaytest.Simulate(t, subject) }

func TestOnLibp2pHosts(t *testing.T) { overlaytest.OnHosts(t, subject) }

// ring is a simulated overlay, with its live nodes in order of ID.
type ring struct {
	*sim.Network
	tb     testing.TB
	config Config
	nodes  []*Pastry
}

func hashed(h *sim.Host) overlays.ID { return overlays.PeerID(h.ID) }

// narrow gives each of up to 256 hosts its own ID of 8 bits, so that keys often tie.
func narrow(h *sim.Host) overlays.ID { return overlays.ID{byte(h.Index * 167)} }

// clustered puts hosts under three long prefixes, and leaves most slots empty.
func clustered(h *sim.Host) overlays.ID {
	id := hashed(h)
	copy(id[:], []byte{byte(h.Index % 3 * 40), 7, 7})
	return id
}

func newRing(tb testing.TB, world sim.Config, config Config) *ring {
	r := &ring{Network: sim.New(world), tb: tb, config: config}
	tb.Cleanup(r.Close)
	return r
}

func formRing(t *testing.T, seed uint64, size int, config Config, id func(*sim.Host) overlays.ID) *ring {
	r := newRing(t, sim.Config{Seed: seed}, config)
	r.grow(size, id)
	return r
}

func (r *ring) boot(h *sim.Host, id overlays.ID) *Pastry {
	p := New(h.Env, id, r.config)
	overlays.Maintain(h.Env, p, "overlay", nil)
	return p
}

// grow forms the overlay, with a twentieth more nodes every half second. At a
// steady rate of joins, maintenance would grow as the square of the size.
func (r *ring) grow(size int, id func(*sim.Host) overlays.ID) {
	first := r.Add()
	r.nodes = []*Pastry{r.boot(first, id(first))}
	first.Run(r.nodes[0].Create)
	for len(r.Hosts()) < size {
		for range min(1+len(r.nodes)/20, size-len(r.Hosts())) {
			h := r.Add()
			r.startJoin(h, id(h), r.nodes[r.Rand().IntN(len(r.nodes))])
		}
		r.RunFor(500 * time.Millisecond)
	}
	if !r.RunUntil(2*joinTimeout, func() bool { return len(r.nodes) == size }) {
		r.tb.Fatalf("only %d of %d nodes have joined", len(r.nodes), size)
	}
	r.RunFor(5 * time.Second)
	r.sort()
}

func (r *ring) startJoin(h *sim.Host, id overlays.ID, via *Pastry) *Pastry {
	p := r.boot(h, id)
	h.Go(func(t *wire.Task) {
		if err := p.Join(t, via.Self().Peer); err != nil {
			r.tb.Errorf("host %d cannot join: %v", h.Index, err)
			return
		}
		r.nodes = append(r.nodes, p)
	})
	return p
}

func (r *ring) sort() { slices.SortFunc(r.nodes, func(a, b *Pastry) int { return a.id.Compare(b.id) }) }

func (r *ring) host(p *Pastry) *sim.Host { return r.Host(p.Self().Peer.ID) }

func (r *ring) crash(victims ...*Pastry) {
	for _, p := range victims {
		r.host(p).Crash()
	}
	r.nodes = slices.DeleteFunc(r.nodes, func(p *Pastry) bool { return !r.host(p).Up() })
}

func (r *ring) anyKey() overlays.ID { return truth.RandomKey(r.Rand()) }

func (r *ring) survey() *truth.Map { return truth.Survey(truth.Closest, r.nodes) }

// heal waits until every key has its true owner, and no key has two on the way.
func (r *ring) heal(limit time.Duration) {
	r.tb.Helper()
	healed := r.Await(limit, 20*time.Millisecond, func() bool {
		m := r.survey()
		if err := m.Exclusive(); err != nil {
			r.tb.Fatalf("at %s: %v", r.Elapsed(), err)
		}
		return m.Tiled() == nil
	})
	if !healed {
		r.tb.Fatalf("after %s: %v", limit, r.survey().Tiled())
	}
}

// lookUp has each node find the true owner of a key, and returns the mean hops.
func (r *ring) lookUp(pick func() overlays.ID) float64 {
	m, hops, ended := r.survey(), 0, 0
	for i, p := range r.nodes {
		key := pick()
		r.host(p).Go(func(t *wire.Task) {
			loc, err := p.router.Locate(t, key, 0)
			if want := m.Owner(key); err != nil || !loc.Owner.Is(want) {
				r.tb.Errorf("%s belongs to %s, but the lookup found %s (%v)", key, truth.Name(want), truth.Name(loc.Owner), err)
			}
			hops, ended = hops+loc.Way.Hops, ended+1
		})
		if i%5000 == 0 {
			r.RunFor(100 * time.Millisecond) // so that few tasks hold a stack at once
		}
	}
	if !r.RunUntil(time.Minute, func() bool { return ended == len(r.nodes) }) {
		r.tb.Fatalf("only %d of %d lookups have ended", ended, len(r.nodes))
	}
	return float64(hops) / float64(len(r.nodes))
}

func TestOnlyBases4And16AreValid(t *testing.T) {
	for base, valid := range map[int]bool{0: true, 4: true, 16: true, 2: false, 8: false, -4: false} {
		if err := (Config{Base: base}).Validate(); (err == nil) != valid {
			t.Errorf("base %d: %v", base, err)
		}
	}
}

func TestSecondNodeAtOneIDIsRefused(t *testing.T) {
	overlaytest.Seeds(t, 4, func(t *testing.T, seed uint64) {
		r := formRing(t, seed, 6, Config{}, hashed)
		id, joined, refused := r.anyKey(), 0, 0
		for i := range 3 {
			h := r.Add()
			p := r.boot(h, id)
			h.Go(func(task *wire.Task) {
				switch err := p.Join(task, r.nodes[i].Self().Peer); {
				case err == nil:
					joined, r.nodes = joined+1, append(r.nodes, p)
				case errors.Is(err, wire.ErrRefused) && strings.Contains(err.Error(), "already stands at"):
					refused++
				}
			})
		}
		r.RunFor(time.Minute)
		if joined != 1 || refused != 2 {
			t.Fatalf("%d joined and %d were refused, not 1 and 2", joined, refused)
		}
		r.heal(0)
	})
}

func TestMalformedMessagesAreRefusedAndChangeNothing(t *testing.T) {
	r := formRing(t, 1, 6, Config{}, hashed)
	stranger, target := r.Add(), r.nodes[0]
	self := overlays.Node{ID: target.id.Next(), Peer: stranger.Peer()}.Member()
	states := map[string]*State{
		"empty":                   {},
		"no halves":               {Self: self},
		"in another node's name":  r.nodes[1].state(),
		"an anchor past the end":  {Self: self, Below: &Half{Anchor: 1}, Above: &Half{}},
		"more leaves than fit in": {Self: self, Below: &Half{}, Above: &Half{Leaves: slices.Repeat([]*overlays.Member{self}, maxLeaves+1)}},
	}
	ended := r.Do(stranger, time.Minute, func(task *wire.Task) {
		for name, state := range states {
			if _, err := exchange.Call(task, stranger.Env, target.Self().Peer, state); !errors.Is(err, wire.ErrRefused) {
				t.Errorf("a state that is %s got %v", name, err)
			}
		}
		_, errAdmit := admit.Call(task, stranger.Env, target.Self().Peer, &Admit{Id: []byte{1}})
		_, errHello := hello.Call(task, stranger.Env, target.Self().Peer, &Hello{Id: target.id[:]})
		_, errArrive := arrive.Call(task, stranger.Env, target.Self().Peer, &Arrival{})
		for i, err := range []error{errAdmit, errHello, errArrive} {
			if !errors.Is(err, wire.ErrRefused) {
				t.Errorf("request %d got %v", i, err)
			}
		}
		if row, err := askRow.Call(task, stranger.Env, target.Self().Peer, &RowRequest{Row: 1 << 31}); err != nil || len(row.Entries) > 0 {
			t.Errorf("a row past the table's end gave %v, %v", row, err)
		}
	})
	if !ended {
		t.Fatal("the requests have not ended")
	}
	r.heal(0)
}

// A leaf is named in both halves, so its padding could take a state past the frame's limit.
func TestPaddingOnALeafIsNotPassedOn(t *testing.T) {
	r := formRing(t, 1, 4, Config{}, hashed)
	padding := protowire.AppendBytes(protowire.AppendTag(nil, 99, protowire.BytesType), make([]byte, protocol.MaxFrame/2))
	h := r.Add()
	p := r.startJoin(h, hashed(h), r.nodes[0])
	p.encodedSelf = p.Self().Member()
	p.encodedSelf.ProtoReflect().SetUnknown(padding)
	r.RunFor(heartbeatPeriod)
	r.crash(r.nodes[1]) // so that the others copy their leaves again
	r.RunFor(3 * heartbeatPeriod)
	r.checkLeaves()
	for _, other := range r.nodes {
		if size := proto.Size(other.state()); other != p && size > len(padding) {
			t.Errorf("the state of %s has %d bytes", other.id, size)
		}
	}
}

func TestJoinersInOneGapDoNotWaitForEachOtherAfterALostReply(t *testing.T) {
	r := formRing(t, 1, 8, Config{}, hashed)
	lower := r.nodes[3]
	lost := false
	r.Sent = func(from, _ *sim.Host, f wire.Frame) {
		r.Loss = 0
		if _, ok := f.Body.(*AdmitReply); ok && from == r.host(lower) && !lost {
			r.Loss, lost = 1, true
		}
	}
	far := r.startJoin(r.Add(), overlays.Arc(lower.id, r.nodes[4].id).Middle(), lower)
	if !r.RunUntil(time.Minute, func() bool { return lost }) {
		t.Fatal("no reply was lost")
	}
	near := r.startJoin(r.Add(), lower.id.Next(), lower)
	if !r.RunUntil(admitTimeout/2, func() bool { return far.phase == member && near.phase == member }) {
		t.Errorf("the two have not joined after %s", admitTimeout/2)
	}
}
