package proximity

import (
	"errors"
	"math"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// A joiner measures searchWidth members at a time, for searchRounds rounds. Each
// costs it a connection. Half as many lose a quarter of the saving on Chord.
const (
	searchWidth  = 6
	searchRounds = 16
)

// search looks for the nearest member. Members with similar IDs are about
// equally far from the joiner, so it prefers those whose IDs are unlike all that it
// has measured, and looks hardest around the nearest so far.
type search struct {
	env    *wire.Env
	metric Metric

	seen       map[peer.ID]bool
	candidates []candidate
	chosen     []overlays.ID
	nearest    sample
	farthest   float64
}

type candidate struct {
	node overlays.Node
	// likeness is the longest prefix that it shares with a node already chosen.
	likeness int
}

type sample struct {
	node     overlays.Node
	distance float64
}

func (s *search) run(t *wire.Task, via wire.Peer) error {
	s.seen = map[peer.ID]bool{via.ID: true, s.env.Self().ID: true}
	if err := s.measure(t, via); err != nil {
		return err
	}
	s.choose(s.nearest.node.ID)
	for range searchRounds {
		var peers []wire.Peer
		for i := 0; i < searchWidth && len(s.candidates) > 0; i++ {
			// One in three looks anywhere, in case the nearest so far is only a local minimum.
			peers = append(peers, s.next(i%3 != 0))
		}
		// A member that does not answer is not a near one.
		t.All(len(peers), func(t *wire.Task, i int) { _ = s.measure(t, peers[i]) })
	}
	return nil
}

// sharedBits compares the nearest member with the farthest that was measured,
// so it needs no unit, and a network that is all one site gets random IDs.
func (s *search) sharedBits() int {
	return int(min(bitsPerHalving*math.Log2(s.farthest/s.nearest.distance), maxSharedBits))
}

// next takes the most unlike candidate. If around is set it prefers those that
// are about as near to the nearest member as the joiner is.
func (s *search) next(around bool) wire.Peer {
	area := overlays.Everything()
	if around {
		area = overlays.Block(s.nearest.node.ID, s.sharedBits())
	}
	rank := func(c candidate) int {
		if area.Contains(c.node.ID) {
			return c.likeness
		}
		return c.likeness + overlays.Bits
	}
	best := 0
	for i, c := range s.candidates {
		if rank(c) < rank(s.candidates[best]) {
			best = i
		}
	}
	node := s.candidates[best].node
	s.candidates = slices.Delete(s.candidates, best, best+1)
	s.choose(node.ID)
	return node.Peer
}

func (s *search) choose(id overlays.ID) {
	s.chosen = append(s.chosen, id)
	for i := range s.candidates {
		c := &s.candidates[i]
		c.likeness = max(c.likeness, c.node.ID.SharedBits(id))
	}
}

func (s *search) measure(t *wire.Task, p wire.Peer) error {
	view, err := survey.Call(t, s.env, p, &Survey{})
	if err != nil {
		return err
	}
	id, ok := overlays.IDFrom(view.Id)
	if !ok {
		return errors.New("the member's view is malformed")
	}
	distance, err := s.metric.distance(t, s.env, p)
	if err != nil {
		return err
	}
	s.farthest = max(s.farthest, distance)
	if s.nearest.node.IsZero() || distance < s.nearest.distance {
		s.nearest = sample{overlays.Node{ID: id, Peer: p}, distance}
	}
	for _, n := range overlays.NodesFrom(view.Known, maxKnown) {
		if s.seen[n.Peer.ID] || s.env.Down(n.Peer) {
			continue
		}
		s.seen[n.Peer.ID] = true
		c := candidate{node: n}
		for _, id := range s.chosen {
			c.likeness = max(c.likeness, n.ID.SharedBits(id))
		}
		s.candidates = append(s.candidates, c)
	}
	return nil
}
