package gnls

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
)

const (
	// leasePeriod spaces the renewals, which cost two messages for each replica.
	leasePeriod = time.Minute
	// leaseTime is how long after an owner's death its replicas can pass on its authority.
	leaseTime = 3 * leasePeriod
	// maxOwners bounds the other owners that a node keeps track of. The only node of a
	// site is a replica for every owner at the other.
	maxOwners = 4096
	// backlogTime is how long after a stall a message may be one that has waited through it.
	backlogTime = time.Second
)

// leases is a replica's account of the owners that have it as an heir. A lease is its
// owner's promise to send the replica every write before acknowledging it.
type leases struct {
	*node
	owners       []*otherOwner
	backlogUntil time.Time
}

type otherOwner struct {
	peer    wire.Peer
	claimed overlays.Set // what it last said that it owns, unless it has died since
	leased  overlays.Set // what this node holds for it, and for no other owner
	taken   overlays.Set // what it owned at its last takeover; cleared by its next lease, or when we gain the range
	offered overlays.Set // what we have offered to it, and it may have written to since; cleared likewise
	expiry  wire.Timer
}

// owner returns a peer's entry, which it adds if need be. It returns nil if there is no room.
func (ls *leases) owner(p wire.Peer) *otherOwner {
	if i := slices.IndexFunc(ls.owners, func(o *otherOwner) bool { return o.peer.ID == p.ID }); i >= 0 {
		ls.owners[i].peer = p
		return ls.owners[i]
	}
	if len(ls.owners) >= maxOwners {
		return nil
	}
	o := &otherOwner{peer: p}
	ls.owners = append(ls.owners, o)
	ls.expireLater(o)
	return o
}

func (ls *leases) expireLater(o *otherOwner) {
	o.expiry = ls.env.After(leaseTime, func() {
		ls.owners = slices.DeleteFunc(ls.owners, func(other *otherOwner) bool { return other == o })
		ls.move(o.leased, ranges.LeaseEnded)
	})
}

// serve replaces an owner's lease, and replies with the places that this node now holds for it.
func (ls *leases) serve(req wire.Request[*Lease, *Spans]) {
	renewed, okRenewed := overlays.SetFrom(req.Body.Renewed)
	fresh, okFresh := overlays.SetFrom(req.Body.Fresh)
	authoritative, okAuthoritative := overlays.SetFrom(req.Body.Whole)
	switch o := ls.owner(req.From); {
	case !okRenewed || !okFresh || !okAuthoritative:
		req.Fail(errMalformed)
	case ls.leaving:
		req.Fail(wire.ErrAbsent)
	case o == nil || len(o.leased) > overlays.MaxSpans || ls.env.Now().Before(ls.backlogUntil):
		req.Fail(wire.ErrBusy)
	default:
		// A lease that has lapsed cannot be renewed, since this node may have deleted the rows.
		places := renewed.Intersect(o.leased).Union(fresh).Minus(ls.owned)
		ls.reassign(o.leased.Minus(places), ranges.LeaseEnded)
		ls.reassign(places.Intersect(authoritative), ranges.LeasedAsStandby)
		ls.reassign(places.Minus(authoritative), ranges.LeasedAsReplica)
		o.claimed, o.leased, o.taken, o.offered = renewed.Union(fresh), places, nil, nil
		o.expiry.Stop()
		ls.expireLater(o)
		req.Reply(&Spans{Spans: places.Spans()})
	}
}

// reassign takes some places out of any lease that they are in, and moves them by an event.
func (ls *leases) reassign(places overlays.Set, why ranges.Event[ranges.State]) {
	for _, o := range ls.owners {
		o.leased, o.taken, o.offered = o.leased.Minus(places), o.taken.Minus(ls.owned), o.offered.Minus(ls.owned)
	}
	ls.move(places, why)
}

// stalled gives up every claim to a complete copy. The other nodes may have taken this one
// for dead, and have acknowledged writes without it.
func (ls *leases) stalled() {
	for _, o := range ls.owners {
		if len(o.leased) > 0 {
			_ = lapsedMethod.Notify(ls.env, o.peer, &wire.Empty{}) // or it finds out at its next renewal
		}
	}
	ls.backlogUntil = ls.env.Now().Add(backlogTime)
	ls.reassign(everywhere(), ranges.Stalled)
	ls.replicas.diverged()
}

func (ls *leases) down(p wire.Peer) {
	for _, o := range ls.owners {
		if o.peer.ID == p.ID {
			o.claimed = nil
		}
	}
}
