package can

import (
	"math"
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
	New:   func(env *wire.Env) overlays.Overlay { return New(env, overlays.PeerID(env.Self().ID), Config{}) },
	Owner: truth.Halving,
}

func TestInTheSimulator(t *testing.T) { overlaytest.Simulate(t, subject) }

func TestOnLibp2pHosts(t *testing.T) { overlaytest.OnHosts(t, subject) }

// space is a simulated CAN, with its live nodes in order of ID.
type space struct {
	*sim.Network
	t     *testing.T
	nodes []*CAN
}

func form(t *testing.T, seed uint64, size, dims int, id func(*sim.Host) overlays.ID) *space {
	net := sim.New(sim.Config{Seed: seed})
	t.Cleanup(net.Close)
	nodes := overlaytest.Form(t, net, size, func(h *sim.Host) *CAN { return New(h.Env, id(h), Config{Dims: dims}) })
	slices.SortFunc(nodes, func(a, b *CAN) int { return a.id.Compare(b.id) })
	return &space{net, t, nodes}
}

func hashed(h *sim.Host) overlays.ID { return overlays.PeerID(h.ID) }

func (s *space) host(c *CAN) *sim.Host { return s.Host(c.env.Self().ID) }

func (s *space) any() *CAN { return s.nodes[s.Rand().IntN(len(s.nodes))] }

func (s *space) key() overlays.ID { return truth.RandomKey(s.Rand()) }

func (s *space) survey() *truth.Map { return truth.Survey(truth.Halving, s.nodes) }

func (s *space) at(id overlays.ID) *CAN {
	if i := slices.IndexFunc(s.nodes, func(c *CAN) bool { return c.id == id }); i >= 0 {
		return s.nodes[i]
	}
	return nil
}

func (s *space) crash(victims ...*CAN) {
	for _, c := range slices.Clone(victims) {
		s.host(c).Crash()
		s.nodes = slices.DeleteFunc(s.nodes, func(other *CAN) bool { return other == c })
	}
}

func (s *space) awaitTiling() {
	s.t.Helper()
	if !s.Await(time.Minute, time.Second, func() bool { return s.survey().Tiled() == nil }) {
		s.t.Fatal(s.survey().Tiled())
	}
}

// trace routes a key, and checks that it reaches the true owner.
func (s *space) trace(from *CAN, key overlays.ID) overlays.Way {
	s.t.Helper()
	var loc overlays.Location
	var err error
	if !s.Do(s.host(from), time.Minute, func(t *wire.Task) { loc, err = from.router.Trace(t, key, 0) }) || err != nil {
		s.t.Fatalf("no owner for %s: %v", key, err)
	}
	if !s.at(loc.Owner.ID).zone.Contains(key) {
		s.t.Fatalf("%s answered for %s", truth.Name(loc.Owner), key)
	}
	return loc.Way
}

// checkNeighbours wants each node to know exactly the zones that abut its own.
func (s *space) checkNeighbours() {
	s.t.Helper()
	for i, c := range s.nodes {
		for j, other := range s.nodes {
			known := slices.ContainsFunc(c.neighbours, func(n neighbour) bool {
				return n.abuts && n.node.ID == other.id && n.zone.Range == other.zone.Range
			})
			if abuts := i != j && c.zone.abuts(other.zone); abuts != known {
				s.t.Fatalf("zones %d and %d: abut is %t, but known as a neighbour is %t", i, j, abuts, known)
			}
		}
		if slices.ContainsFunc(c.neighbours, func(n neighbour) bool { return s.at(n.node.ID) == nil }) {
			s.t.Fatalf("node %d has a dead neighbour", i)
		}
	}
}

func TestRoutesCrossAbuttingZonesInThePapersNumberOfHops(t *testing.T) {
	overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
		const size = 128
		for _, dims := range []int{MinDims, 3, MaxDims} {
			s := form(t, seed, size, dims, hashed)
			s.checkNeighbours()
			hops := 0
			for _, c := range s.nodes {
				way := s.trace(c, s.key())
				hops += way.Hops
				for i := 1; i < len(way.Path); i++ {
					from, to := s.at(overlays.PeerID(way.Path[i-1])), s.at(overlays.PeerID(way.Path[i]))
					if !from.zone.abuts(to.zone) && !from.isAdjacent(to.Self()) {
						t.Fatalf("%d dimensions: a route jumps from %s to %s", dims, from.zone, to.zone)
					}
				}
			}
			d := float64(dims)
			if mean, limit := float64(hops)/size, 1.2*d/4*math.Pow(size, 1/d); mean > limit {
				t.Errorf("%d dimensions: a route takes %.2f hops, want at most %.2f", dims, mean, limit)
			}
		}
	})
}

func TestHeirsTakeOverInTheOrderNamed(t *testing.T) {
	overlaytest.Seeds(t, 3, func(t *testing.T, seed uint64) {
		s := form(t, seed, 30, DefaultDims, hashed)
		owner := s.any()
		shard := owner.Shards(8)[0]
		if len(shard.Heirs) != 8 {
			t.Fatalf("%d heirs are named, want 8", len(shard.Heirs))
		}
		for i, heir := range shard.Heirs {
			s.crash(owner)
			s.awaitTiling()
			if owner = s.at(heir.ID); !owner.zone.Contains(shard.Range.Low) || !owner.zone.Contains(shard.Range.High) {
				t.Fatalf("heir %d owns %s, not all of %s", i, owner.zone, shard.Range)
			}
		}
	})
}

func TestZonesAndNeighboursAreRepairedWhenMoreThanAWholeListDies(t *testing.T) {
	overlaytest.Seeds(t, 2, func(t *testing.T, seed uint64) {
		s := form(t, seed, 80, MinDims, hashed)
		s.crash(s.nodes[20 : 20+2*listLength]...)
		s.awaitTiling()
		s.RunFor(30 * time.Second)
		s.checkNeighbours()
	})
}

// IDs that follow the physical network may differ in their last bits alone.
func TestZonesOfASingleIDAreReached(t *testing.T) {
	overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
		s := form(t, seed, 24, MinDims, func(h *sim.Host) overlays.ID {
			id := overlays.Hash([]byte{byte(h.Index % 3)})
			id[len(id)-1] = byte(h.Index / 3)
			return id
		})
		s.awaitTiling()
		s.checkNeighbours()
		for _, c := range s.nodes {
			s.trace(s.any(), c.id)
			s.trace(c, s.key())
		}
	})
}

func TestNeighbourBehindABrokenLinkIsReachedThroughAnother(t *testing.T) {
	overlaytest.Seeds(t, 3, func(t *testing.T, seed uint64) {
		s := form(t, seed, 64, MinDims, hashed)
		from := s.any()
		to := s.at(from.neighbours[s.Rand().IntN(len(from.neighbours))].node.ID)
		// The hardest link to lose is the one between a node and its heir.
		switch heir := s.at(from.Shards(1)[0].Heirs[0].ID); seed % 3 {
		case 1:
			to = heir
		case 2:
			from, to = heir, from
		}
		s.Blocked = func(a, b *sim.Host) bool { return a == s.host(from) && b == s.host(to) }
		for range 10 {
			s.trace(from, to.id)
			s.trace(to, from.id)
			if err := s.survey().Tiled(); err != nil {
				t.Fatal(err)
			}
			s.RunFor(13 * time.Second)
		}
	})
}

func TestIdleNodeSendsUnderAThirdOfAFrameASecond(t *testing.T) {
	const size, seconds = 64, 300
	s := form(t, 1, size, DefaultDims, hashed)
	frames := 0
	s.Sent = func(_, _ *sim.Host, _ wire.Frame) { frames++ }
	s.RunFor(seconds * time.Second)
	if rate := float64(frames) / size / seconds; rate == 0 || rate > 1.0/3 {
		t.Errorf("each node sends %.3f frames a second", rate)
	}
}
