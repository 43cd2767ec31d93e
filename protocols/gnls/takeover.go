package gnls

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
)

const (
	// farHeirs is how far down the line a new owner looks for a complete copy of its
	// range, since several nodes may have joined side by side.
	farHeirs = 8
	// formerOwnerWait is how long a new owner waits for an offer from the former one,
	// before it asks the whole network.
	formerOwnerWait = 2 * time.Second
	maxFormerOwners = 16
)

// takeover makes this node authoritative in the ranges that it gains. A new owner may
// have missed writes, so it cannot call a miss final until it has compared its rows with
// a node that had them all, or has rebuilt the range from the copies under other keys.
type takeover struct {
	*node
	job          *wire.RetryingJob
	formerOwners []wire.Peer // have offered a complete copy, and have yet to be asked for it
	graceUntil   time.Time   // writes from before the last rebuild may arrive until then, so all count as unverified
}

func (o *takeover) run(t *wire.Task) error {
	if err := o.acquire(t); err != nil {
		return err
	}
	return o.rebuild(t)
}

// acquire moves ranges on from Acquiring and Promoting.
func (o *takeover) acquire(t *wire.Task) error {
	todo := func() overlays.Set { return o.ranges.In(ranges.Acquiring, ranges.Promoting) }
	interrupted := func() bool { return len(o.formerOwners) > 0 || !slices.Equal(todo(), o.ranges.Unmoved()) }
	for len(o.ranges.Begin(todo())) > 0 {
		complete, err := o.catchUp(t, todo())
		if err != nil {
			return err
		}
		o.move(complete.Intersect(o.ranges.Unmoved()), ranges.CaughtUp)
		// After a restart or a stall there may be no former owner to wait for. With every member
		// present there is no need to, either.
		if len(todo()) > 0 && !o.resumer.current {
			if err := o.resumer.resume(t, 0, interrupted); err != nil {
				return err
			}
		}
		if len(todo()) == 0 || !o.alone() && o.changed.Until(t, formerOwnerWait, interrupted) {
			continue
		}
		if err := o.resumer.resume(t, o.config.Replicas-1, interrupted); err != nil {
			return err
		}
		if len(todo()) == 0 || interrupted() {
			continue
		}
		// Nobody had every write, so the rows on this disk may be of any age.
		if err := o.outbox.markUnverified(t, o.ranges.Unmoved(), allRows); err != nil {
			return err
		}
		if !interrupted() {
			o.move(o.ranges.Unmoved(), ranges.NoCompleteCopy)
		}
	}
	return nil
}

// catchUp pulls rows from the nodes that held some places. It returns the places for
// which one of those nodes, or this one, had a complete copy.
func (o *takeover) catchUp(t *wire.Task, places overlays.Set) (complete overlays.Set, err error) {
	complete, err = o.pullFrom(t, o.heirs(places), o.ranges.In(ranges.Promoting), true)
	if err != nil {
		return nil, err
	}
	var others []heir
	if rest := places.Minus(complete); len(rest) > 0 {
		others = heirsOf(o.overlay.Shards(farHeirs), rest)
		for _, p := range slices.Concat(o.formerOwners, o.farHolders(rest)) {
			others = addHeir(others, p, rest)
		}
	}
	o.formerOwners = nil
	return o.pullFrom(t, others, complete, false)
}

// farHolders returns the members at other sites that may be replicas of some places.
func (o *takeover) farHolders(places overlays.Set) []wire.Peer {
	if o.config.Roster == nil {
		return nil
	}
	return o.config.Roster.FarHolders(places)
}

// pullFrom pulls what some peers hold, and adds to complete the places for which they
// have a complete copy. A peer that is not required may be dead, and is pulled from
// only where its copy is complete.
func (o *takeover) pullFrom(t *wire.Task, peers []heir, complete overlays.Set, required bool) (_ overlays.Set, err error) {
	comparisons := make([]comparison, len(peers))
	t.All(len(peers), func(t *wire.Task, i int) {
		h := peers[i]
		reply, failed := takeoverMethod.Call(t, o.env, h.peer, &TakeoverRequest{Owned: o.owned.Spans(), Acquiring: o.ranges.Unmoved().Spans()})
		for _, contact := range reply.GetConcurrentOwners() {
			if p, ok := wire.PeerFrom(contact); ok {
				if owner := o.leases.owner(p); owner != nil {
					owner.claimed = owner.claimed.Union(h.places)
				}
			}
		}
		theirs, _ := overlays.SetFrom(reply.GetComplete())
		theirs = theirs.Intersect(h.places)
		comparisons[i] = comparison{peer: h.peer, within: theirs, completeThere: theirs}
		if required {
			comparisons[i].within, err = h.places, cmp.Or(err, failed)
		}
	})
	for _, c := range comparisons {
		if err == nil && len(c.within) > 0 {
			c.completeHere = complete.Union(o.resumer.valid())
			err = o.antiEntropy.compare(t, c)
			complete = complete.Union(c.completeThere)
		}
	}
	return complete, err
}

// rebuild moves ranges on from Rebuilding. With lazy repair it leaves them there,
// unless there is no other node that a lookup could search.
func (o *takeover) rebuild(t *wire.Task) error {
	if len(o.ranges.Begin(o.ranges.In(ranges.Rebuilding))) == 0 || o.config.Repair == LazyRepair && !o.alone() {
		return nil
	}
	if err := o.collector.collectAll(t, o.ranges.Unmoved); err != nil {
		return err
	}
	if len(o.partial.missing) == 0 {
		o.collector.collectFromMirror(t, o.ranges.Unmoved())
	}
	if o.ready {
		o.graceUntil = o.env.Now().Add(overlays.RouteDeadline)
	}
	o.scrubber.rebuilt = true
	if len(o.partial.missing) > 0 {
		o.move(o.ranges.Unmoved(), ranges.MembersMissing)
	}
	o.move(o.ranges.Unmoved(), ranges.Rebuilt)
	return nil
}

// offered notes that a former owner has a complete copy of some places.
func (o *takeover) offered(by wire.Peer, complete overlays.Set) {
	needed := complete.Intersect(o.ranges.In(ranges.Acquiring, ranges.Rebuilding, ranges.Partial))
	if len(needed) == 0 {
		return
	}
	if len(o.formerOwners) < maxFormerOwners && !hasPeer(o.formerOwners, by.ID) {
		o.formerOwners = append(o.formerOwners, by)
	}
	o.move(needed, ranges.FormerOwnerFound)
	o.changed.Raise()
}

// serve tells a new owner for which places this node has a complete copy.
func (o *takeover) serve(req wire.Request[*TakeoverRequest, *TakeoverReply]) {
	owned, okOwned := overlays.SetFrom(req.Body.Owned)
	acquiring, okAcquiring := overlays.SetFrom(req.Body.Acquiring)
	if !okOwned || !okAcquiring {
		req.Fail(errMalformed)
		return
	}
	if len(acquiring) == 0 {
		acquiring = owned // nodes of the first release omit this field
	}
	if owner := o.leases.owner(req.From); owner != nil {
		owner.claimed, owner.taken = owned, owned
	}
	o.scrubber.noteTakeover(acquiring)
	reply := new(TakeoverReply)
	for _, other := range o.leases.owners {
		if other.peer.ID != req.From.ID && len(other.claimed.Minus(other.taken).Intersect(acquiring).Intersect(o.ranges.In(ranges.HandingOff))) > 0 {
			reply.ConcurrentOwners = append(reply.ConcurrentOwners, other.peer.Contact())
		}
	}
	// The old owner can no longer end its lease, and the new one may not send us its writes.
	o.leases.reassign(acquiring, ranges.LeaseCutShort)
	o.env.Go(func(t *wire.Task) {
		// Another node may have taken these places over from us, taken writes, and died before
		// it could confirm the hand-off. Our copy is then no longer complete.
		for _, other := range slices.Clone(o.leases.owners) {
			taken := other.taken.Union(other.offered).Intersect(acquiring).Intersect(o.ranges.In(ranges.HandingOff))
			if len(taken) > 0 && other.peer.ID != req.From.ID {
				if _, err := peekMethod.Call(t, o.env, other.peer, &PeekRequest{Prefix: taken[0].Low[:]}); wire.Gone(err) {
					o.move(taken, ranges.HandedOff)
				}
			}
		}
		o.returns.awaitConsulted(t)
		reply.Complete = o.ranges.In(ranges.Complete...).Spans()
		req.Reply(reply)
	})
}
