package gnls

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// holdings is what a node knows about which ranges it holds, and how well.
// Every set of owned places shrinks the moment that ownership does, so work that
// was under way cannot vouch for a range that was away meanwhile.
type holdings struct {
	shards []overlays.Shard
	owned  overlays.Set

	acquiring overlays.Set // owned, and being compared or repaired now
	compared  overlays.Set // owned, and compared with the heirs since
	whole     overlays.Set // compared, and known to lack no acknowledged write
	repaired  overlays.Set // whole on the word of the nodes that could be reached then
	tips      []wire.Peer  // nodes that say they were whole in something owned
	// Until waryUntil, copies may arrive that were sent before the last repair.
	waryUntil time.Time

	// stirred is when the owned places last changed, or a lease ended.
	stirred time.Time

	ceded      overlays.Set // owned before, and not yet handed over
	cededWhole overlays.Set

	replicas []*replica // the nodes that hold this node's ranges
	claims   []claim    // the ranges that this node holds for others
	rivals   []rival

	// courted is where an owner is making this node a replica. Nothing there is
	// deleted until the lease has had time to come.
	courted      overlays.Set
	courtedUntil time.Time
}

// reshard follows a change in the overlay.
func (s *Service) reshard() {
	s.shards = s.overlay.Shards(s.config.Replicas - 1)
	var ranges []overlays.Range
	for _, shard := range s.shards {
		ranges = append(ranges, shard.Range)
	}
	owned := overlays.SetOf(ranges...)
	if !slices.Equal(owned, s.owned) {
		s.ceded = s.ceded.Union(s.owned).Minus(owned)
		s.cededWhole = s.cededWhole.Union(s.whole).Minus(owned)
		s.owned, s.stirred = owned, s.env.Now()
		s.acquiring = s.acquiring.Intersect(owned)
		s.compared = s.compared.Intersect(owned)
		s.whole = s.whole.Intersect(owned)
		s.repaired = s.repaired.Intersect(owned)
		s.acquirer.kick()
		// With no replicas no lease will come, and only the offer ends this node's vouching.
		if s.offered && s.config.Replicas > 1 {
			s.giver.after(giveDelay)
		} else {
			s.giver.kick()
		}
		s.changed.Raise()
	}
	s.assignReplicas()
}

func (s *Service) shardAt(place overlays.ID) (overlays.Shard, bool) {
	for _, shard := range s.shards {
		if shard.Range.Contains(place) {
			return shard, true
		}
	}
	return overlays.Shard{}, false
}

// duty is the part of a set of places for which a peer is an heir.
type duty struct {
	peer   wire.Peer
	places overlays.Set
}

func dutiesOf(shards []overlays.Shard, within overlays.Set) []duty {
	var duties []duty
	for _, shard := range shards {
		part := overlays.SetOf(shard.Range).Intersect(within)
		for _, heir := range shard.Heirs {
			duties = addDuty(duties, heir.Peer, part)
		}
	}
	return duties
}

func addDuty(duties []duty, p wire.Peer, part overlays.Set) []duty {
	if len(part) == 0 {
		return duties
	}
	if i := findDuty(duties, p.ID); i >= 0 {
		duties[i].places = duties[i].places.Union(part)
		return duties
	}
	return append(duties, duty{p, part})
}

func findDuty(duties []duty, id peer.ID) int {
	return slices.IndexFunc(duties, func(d duty) bool { return d.peer.ID == id })
}

// heirs returns the nodes that a new owner compares with. Even with no replicas,
// the first in line is the one that a joining node takes its range from.
func (s *Service) heirs(within overlays.Set) []duty {
	return dutiesOf(s.overlay.Shards(max(s.config.Replicas-1, 1)), within)
}

// leased returns the places that this node holds for other owners, and those of
// them in which it is whole.
func (s *Service) leased() (held, whole overlays.Set) {
	now := s.env.Now()
	s.claims = slices.DeleteFunc(s.claims, func(c claim) bool { return len(c.held) == 0 || now.After(c.until) })
	for _, c := range s.claims {
		held, whole = held.Union(c.held), whole.Union(c.whole.Intersect(c.held))
	}
	return held, whole
}

// vouched returns the places in which this node has every write that was
// acknowledged under the last owner it knows of.
func (s *Service) vouched() overlays.Set {
	_, whole := s.leased()
	return whole.Union(s.whole).Union(s.cededWhole)
}

// serveVouch is told what a new owner owns, and says where this node is whole.
func (s *Service) serveVouch(req wire.Request[*Spans, *Spans]) {
	owns, ok := overlays.SetFrom(req.Body.Spans)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	s.believe(req.From, owns)
	req.Reply(&Spans{Spans: s.vouched().Spans()})
}
