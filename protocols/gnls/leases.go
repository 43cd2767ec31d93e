package gnls

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
)

const (
	// leasePeriod spaces the renewals, which cost two messages for each replica.
	leasePeriod = time.Minute
	// leaseTime is how long after an owner's death its replicas can pass on its authority.
	leaseTime = 3 * leasePeriod
	// maxOwners bounds the other owners that a node keeps track of.
	maxOwners = 256
)

// leases is a replica's account of the ranges that it holds for other owners. A lease is
// its owner's promise to send the replica every write before acknowledging it.
type leases struct {
	*node
	held []*lease // at most one for each owner, and none is empty
}

type lease struct {
	owner  peer.ID
	places overlays.Set
	expiry wire.Timer
}

// serve replaces an owner's lease, and replies with the places that this node now holds for it.
func (ls *leases) serve(req wire.Request[*Lease, *Spans]) {
	renewed, okRenewed := overlays.SetFrom(req.Body.Renewed)
	fresh, okFresh := overlays.SetFrom(req.Body.Fresh)
	authoritative, okAuthoritative := overlays.SetFrom(req.Body.Whole)
	var before overlays.Set
	if i := slices.IndexFunc(ls.held, func(l *lease) bool { return l.owner == req.From.ID }); i >= 0 {
		before = ls.held[i].places
	}
	switch {
	case !okRenewed || !okFresh || !okAuthoritative:
		req.Fail(errMalformed)
	case ls.leaving:
		req.Fail(wire.ErrAbsent)
	case len(before) == 0 && len(ls.held) >= maxOwners:
		req.Fail(wire.ErrBusy)
	default:
		ls.replicator.noteOwner(req.From, renewed.Union(fresh))
		// A lease that has lapsed cannot be renewed, since this node may have deleted the rows.
		places := renewed.Intersect(before).Union(fresh).Minus(ls.owned)
		ls.end(before.Minus(places), ranges.LeaseEnded)
		ls.begin(&lease{owner: req.From.ID, places: places}, authoritative)
		req.Reply(&Spans{Spans: places.Spans()})
	}
}

func (ls *leases) begin(l *lease, authoritative overlays.Set) {
	if len(l.places) == 0 {
		return
	}
	ls.forget(l.places)
	l.expiry = ls.env.After(leaseTime, func() { ls.end(l.places, ranges.LeaseEnded) })
	ls.held = append(ls.held, l)
	ls.move(l.places.Intersect(authoritative), ranges.LeasedAsStandby)
	ls.move(l.places.Minus(authoritative), ranges.LeasedAsReplica)
}

// end ends any lease on some places.
func (ls *leases) end(places overlays.Set, why ranges.Event[ranges.State]) {
	ls.forget(places)
	ls.move(places, why)
}

func (ls *leases) forget(places overlays.Set) {
	for _, l := range ls.held {
		if l.places = l.places.Minus(places); len(l.places) == 0 {
			l.expiry.Stop()
		}
	}
	ls.held = slices.DeleteFunc(ls.held, func(l *lease) bool { return len(l.places) == 0 })
}
