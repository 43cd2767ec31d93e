package gnls

import (
	"fmt"
	"slices"

	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
)

// checkInvariants reports the first thing that must hold between two steps of the event
// loop, and does not. The tests in the simulator call it after every step. What an
// Authoritative range promises takes all nodes to check, so the fault test does that.
func (n *node) checkInvariants() error {
	if err := n.ranges.Check(); err != nil {
		return err
	}
	var leased overlays.Set
	for _, l := range n.leases.held {
		if len(leased.Intersect(l.places)) > 0 {
			return fmt.Errorf("%v is on lease from %s and from another owner", l.places, l.owner)
		}
		leased = leased.Union(l.places)
	}
	unfinished := n.owned.Minus(n.ranges.In(n.finalStates()...))
	switch {
	case !slices.Equal(n.ranges.In(ranges.Owned...), n.owned):
		return fmt.Errorf("the overlay gives this node %v, but it has %v", n.owned, &n.ranges)
	case !slices.Equal(n.ranges.In(ranges.Replica, ranges.Standby), leased):
		return fmt.Errorf("this node has leases on %v, but it has %v", leased, &n.ranges)
	case len(unfinished) > 0 && !n.takeover.job.active():
		return fmt.Errorf("no job is taking over %v", unfinished)
	case len(n.ranges.In(ranges.HandingOff)) > 0 && n.handoff.mayRun() && !n.handoff.job.active():
		return fmt.Errorf("no job is handing off %v", n.ranges.In(ranges.HandingOff))
	}
	return n.replicas.checkInvariants()
}

func (rs *replicas) checkInvariants() error {
	heirs, acquired := heirsOf(rs.shards, rs.owned), rs.ranges.In(ranges.Acquired...)
	for _, h := range heirs {
		if rs.find(h.peer.ID) == nil {
			return fmt.Errorf("heir %s is no replica", h.peer)
		}
	}
	for _, r := range rs.all {
		unfinished := r.progress.In(ranges.Behind).Intersect(acquired).Union(r.progress.In(ranges.Releasing))
		switch err := r.progress.Check(); {
		case err != nil:
			return err
		case !slices.Equal(r.progress.In(ranges.Behind, ranges.InSync), placesOf(heirs, r.peer.ID)):
			return fmt.Errorf("replica %s is heir to %v, but it has %v", r.peer, placesOf(heirs, r.peer.ID), &r.progress)
		case len(unfinished) > 0 && !rs.leaving && !r.job.active():
			return fmt.Errorf("no job is updating replica %s in %v", r.peer, unfinished)
		}
	}
	return nil
}
