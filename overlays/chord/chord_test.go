package chord

import (
	"encoding/hex"
	"encoding/json"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

var subject = overlaytest.Subject{
	New:   func(env *wire.Env) overlays.Overlay { return New(env, overlays.PeerID(env.Self().ID)) },
	Owner: truth.Successor,
}

func TestInTheSimulator(t *testing.T) { overlaytest.Simulate(t, subject) }

func TestOnLibp2pHosts(t *testing.T) { overlaytest.OnHosts(t, subject) }

// ring is a simulated ring, with its nodes in order of ID.
type ring struct {
	*sim.Network
	nodes []*Chord
}

func formRing(t *testing.T, seed uint64, size int, id func(*sim.Host) overlays.ID) ring {
	net := sim.New(sim.Config{Seed: seed})
	t.Cleanup(net.Close)
	nodes := overlaytest.Form(t, net, size, func(h *sim.Host) *Chord { return New(h.Env, id(h)) })
	slices.SortFunc(nodes, func(a, b *Chord) int { return a.id.Compare(b.id) })
	return ring{net, nodes}
}

func hashed(h *sim.Host) overlays.ID { return overlays.PeerID(h.ID) }

func (r ring) host(c *Chord) *sim.Host { return r.Host(c.env.Self().ID) }

func (r ring) owner(key overlays.ID) overlays.ID {
	ids := make([]overlays.ID, len(r.nodes))
	for i, c := range r.nodes {
		ids[i] = c.id
	}
	return ids[truth.Successor(ids, key)]
}

func (r ring) locate(t *testing.T, from *Chord, key overlays.ID) (loc overlays.Location) {
	t.Helper()
	var err error
	if !r.Do(r.host(from), time.Minute, func(task *wire.Task) { loc, err = from.router.Locate(task, key, 0) }) || err != nil {
		t.Fatalf("no owner for %s: %v", key, err)
	}
	return loc
}

func TestKeysArePlacedAsInTable3OfTheGNLSPaper(t *testing.T) {
	var table struct {
		Nodes []string
		Keys  []struct {
			Key, ID string
			Owner   int // counted from 1
		}
	}
	data, err := os.ReadFile("testdata/gnls-table3.json")
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(data, &table); err != nil || len(table.Keys) != 6 {
		t.Fatalf("read %d keys: %v", len(table.Keys), err)
	}
	parse := func(text string) overlays.ID {
		b, _ := hex.DecodeString(text)
		return overlays.ID(b)
	}
	r := formRing(t, 1, len(table.Nodes), func(h *sim.Host) overlays.ID { return parse(table.Nodes[h.Index]) })
	for _, key := range table.Keys {
		for _, from := range r.nodes {
			if got := r.locate(t, from, parse(key.ID)).Owner.ID.String(); got != table.Nodes[key.Owner-1] {
				t.Errorf("%s is placed on %s, want node %d", key.Key, got, key.Owner)
			}
		}
	}
}

func TestTablesBecomeExactAndRoutesLogarithmic(t *testing.T) {
	overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
		const size = 256
		r := formRing(t, seed, size, hashed)
		r.RunFor(5 * time.Minute)
		hops := 0
		for i, c := range r.nodes {
			if len(c.successors) != maxSuccessors || len(c.fingers) == 0 {
				t.Fatalf("node %d has %d successors and %d fingers", i, len(c.successors), len(c.fingers))
			}
			for j, n := range c.successors {
				if n.ID != r.nodes[(i+j+1)%size].id {
					t.Errorf("successor %d of node %d is wrong", j, i)
				}
			}
			for row, n := range c.fingers {
				if n.ID != r.owner(c.target(row)) {
					t.Errorf("finger %d of node %d is wrong", row, i)
				}
			}
			hops += r.locate(t, c, overlays.Hash([]byte{byte(i)})).Way.Hops
		}
		if mean, limit := float64(hops)/size, math.Log2(size)/2; mean > limit {
			t.Errorf("a route takes %.2f hops, want at most %.1f", mean, limit)
		}
	})
}

func TestRingClosesWhenAWholeSuccessorListDies(t *testing.T) {
	overlaytest.Seeds(t, 3, func(t *testing.T, seed uint64) {
		r := formRing(t, seed, 80, hashed)
		r.RunFor(2 * time.Minute)
		before, after := r.nodes[0], r.nodes[maxSuccessors+5]
		for _, c := range r.nodes[1 : maxSuccessors+5] {
			r.host(c).Crash()
		}
		closed := func() bool { return before.successors[0].ID == after.id && after.low == before.id }
		if !r.RunUntil(time.Minute, closed) {
			t.Errorf("the gap is still open: the successor is %s, want %s", before.successors[0].ID, after.id)
		}
	})
}

func TestSecondNodeWithTheSameIDIsRefused(t *testing.T) {
	r := formRing(t, 1, 4, hashed)
	h := r.Add()
	twin := New(h.Env, r.nodes[2].id)
	var err error
	r.Do(h, time.Minute, func(task *wire.Task) { err = twin.Join(task, r.nodes[0].env.Self()) })
	if err == nil || len(twin.Shards(0)) > 0 {
		t.Errorf("the twin joined, or owns keys: %v", err)
	}
}

func TestIdleRingSendsUnderAThirdOfAFrameASecondFromEachNode(t *testing.T) {
	const size, seconds = 64, 300
	r := formRing(t, 1, size, hashed)
	r.RunFor(time.Minute)
	frames := 0
	r.Sent = func(_, _ *sim.Host, _ wire.Frame) { frames++ }
	r.RunFor(seconds * time.Second)
	if rate := float64(frames) / size / seconds; rate == 0 || rate > 1.0/3 {
		t.Errorf("each node sends %.3f frames a second", rate)
	}
}

func TestPredecessorThatHasJustJoinedASmallRingIsAnHeirAtOnce(t *testing.T) {
	r := formRing(t, 1, 2, hashed)
	h := r.Add()
	joiner := New(h.Env, hashed(h))
	h.Go(func(task *wire.Task) {
		if err := joiner.Join(task, r.nodes[0].Self().Peer); err != nil {
			t.Error(err)
		}
	})
	follows := func(c *Chord) bool { return c.predecessor.Is(joiner.Self()) }
	if !r.RunUntil(time.Minute, func() bool { return slices.ContainsFunc(r.nodes, follows) }) {
		t.Fatal("no node takes the joiner for its predecessor")
	}
	if heirs := r.nodes[slices.IndexFunc(r.nodes, follows)].Shards(2)[0].Heirs; len(heirs) != 2 || !heirs[1].Is(joiner.Self()) {
		t.Errorf("the joiner's successor has the heirs %v, want the other node and then the joiner", heirs)
	}
}
