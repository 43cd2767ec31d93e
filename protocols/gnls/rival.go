package gnls

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// An overlay that closes the gap behind dead nodes may pass over a live one that
// joined there lately. For some seconds a place then has two owners, and both
// answer lookups. The one that was passed over has the other as its heir, so its
// writes reach both. For the other's writes to do so, an heir remembers who has
// called itself the owner of what, and once it owns such a place itself, treats
// that rival as one more replica.

// rival is a node's latest word on what it owns.
type rival struct {
	peer  wire.Peer
	owns  overlays.Set
	until time.Time
}

// believe notes what a peer says it owns, in place of what it said before.
func (s *Service) believe(p wire.Peer, owns overlays.Set) {
	now := s.env.Now()
	s.rivals = slices.DeleteFunc(s.rivals, func(r rival) bool { return r.peer.ID == p.ID || now.After(r.until) })
	if len(owns) > 0 && len(s.rivals) < maxClaims {
		s.rivals = append(s.rivals, rival{p, owns, now.Add(leaseTime)})
	}
}

// holders returns the nodes that must have a copy at a place before a write is
// acknowledged: this one, its replicas, those not yet released, and its rivals.
func (s *Service) holders(at overlays.ID, shard overlays.Shard) []wire.Peer {
	peers := append(make([]wire.Peer, 0, 1+len(shard.Heirs)), s.env.Self())
	add := func(holder wire.Peer) {
		if !slices.ContainsFunc(peers, func(p wire.Peer) bool { return p.ID == holder.ID }) {
			peers = append(peers, holder)
		}
	}
	for _, heir := range shard.Heirs {
		add(heir.Peer)
	}
	for _, r := range s.replicas {
		if r.promised.Contains(at) {
			add(r.peer)
		}
	}
	for _, r := range s.rivals {
		if r.owns.Contains(at) && !s.env.Now().After(r.until) {
			add(r.peer)
		}
	}
	return peers
}
