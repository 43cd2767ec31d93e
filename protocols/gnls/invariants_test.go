package gnls

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
)

// CheckInvariants reports the first thing that must hold between two steps of the event
// loop, and does not. Every test in the simulator calls it after every step. What an
// Authoritative range promises takes all nodes to check, so the fault test does that.
func (s *Service) CheckInvariants(last *Checked) error {
	if now := s.checked(); now != *last {
		*last = now
		return s.checkInvariants()
	}
	return nil
}

// Checked changes whenever anything does that the invariants speak of. Most steps change
// none of it, and need no new check.
type Checked struct {
	moves, activeJobs uint64
	shards            *overlays.Shard
	replicas          int
	mayHandOff        bool
}

func (n *node) checked() Checked {
	c := Checked{moves: fingerprint(&n.ranges, ranges.HandingOff), replicas: len(n.replicas.all), mayHandOff: n.handoff.mayRun()}
	if len(n.shards) > 0 {
		c.shards = &n.shards[0]
	}
	for _, o := range n.leases.owners {
		c.moves = mix(c.moves, o.leased)
	}
	note := func(j *wire.RetryingJob) {
		if c.activeJobs *= 3; j.Active() {
			c.activeJobs++
		}
	}
	note(n.takeover.job)
	note(n.handoff.job)
	for _, r := range n.replicas.all {
		note(r.job)
		c.moves = 31*c.moves + fingerprint(&r.progress, ranges.Releasing)
	}
	return c
}

// fingerprint changes when a range moves.
func fingerprint[S state](m *ranges.Map[S], last S) (sum uint64) {
	for s := S(1); s <= last; s++ {
		sum = mix(sum, m.In(s))
	}
	return sum
}

func mix(sum uint64, set overlays.Set) uint64 {
	for _, r := range set {
		sum = 31*(31*sum+binary.BigEndian.Uint64(r.Low[:])) + binary.BigEndian.Uint64(r.High[:])
	}
	return 31*sum + 1
}

type state interface {
	ranges.State | ranges.Progress
	fmt.Stringer
}

// describe lists the ranges in each of the states from 1 to last.
func describe[S state](m *ranges.Map[S], last S) string {
	var parts []string
	for s := S(1); s <= last; s++ {
		if set := m.In(s); len(set) > 0 {
			parts = append(parts, fmt.Sprint(s, set))
		}
	}
	return strings.Join(parts, ", ")
}

// disjoint reports an ID that is in two of the states from 1 to last.
func disjoint[S state](in func(...S) overlays.Set, last S) error {
	for a := S(1); a < last; a++ {
		for b := a + 1; b <= last; b++ {
			if both := in(a).Intersect(in(b)); len(both) > 0 {
				return fmt.Errorf("%v is both %v and %v", both, a, b)
			}
		}
	}
	return nil
}

func (n *node) checkInvariants() error {
	if err := disjoint(n.ranges.In, ranges.HandingOff); err != nil {
		return err
	}
	var leased overlays.Set
	for _, l := range n.leases.owners {
		if len(leased.Intersect(l.leased)) > 0 {
			return fmt.Errorf("%v is on lease from %s and from another owner", l.leased, l.peer)
		}
		leased = leased.Union(l.leased)
	}
	unfinished := n.owned.Minus(n.ranges.In(n.finalStates()...))
	switch {
	case !slices.Equal(n.ranges.In(ranges.Owned...), n.owned):
		return fmt.Errorf("the overlay gives this node %v, but it has %v", n.owned, describe(&n.ranges, ranges.HandingOff))
	case !slices.Equal(n.ranges.In(ranges.Replica, ranges.Standby), leased):
		return fmt.Errorf("this node has leases on %v, but it has %v", leased, describe(&n.ranges, ranges.HandingOff))
	case len(unfinished) > 0 && !n.takeover.job.Active():
		return fmt.Errorf("no job is taking over %v", unfinished)
	case len(n.ranges.In(ranges.Partial)) > 0 && len(n.partial.missing) == 0:
		return fmt.Errorf("%v waits for nobody", n.ranges.In(ranges.Partial))
	case len(n.ranges.In(ranges.HandingOff)) > 0 && n.handoff.mayRun() && !n.handoff.job.Active():
		return fmt.Errorf("no job is handing off %v", n.ranges.In(ranges.HandingOff))
	}
	return n.replicas.checkInvariants()
}

func (rs *replicas) checkInvariants() error {
	heirs, acquired := heirsOf(rs.shards, rs.owned), rs.ranges.In(ranges.Compared...)
	for _, h := range heirs {
		if rs.find(h.peer.ID) == nil {
			return fmt.Errorf("heir %s is no replica", h.peer)
		}
	}
	for _, r := range rs.all {
		unfinished := r.progress.In(ranges.Behind).Intersect(acquired).Union(r.progress.In(ranges.Releasing))
		switch err := disjoint(r.progress.In, ranges.Releasing); {
		case err != nil:
			return err
		case !slices.Equal(r.progress.In(ranges.Behind, ranges.InSync), placesOf(heirs, r.peer.ID)):
			return fmt.Errorf("replica %s is heir to %v, but it has %v", r.peer, placesOf(heirs, r.peer.ID), describe(&r.progress, ranges.Releasing))
		case len(unfinished) > 0 && !rs.leaving && !r.job.Active():
			return fmt.Errorf("no job is updating replica %s in %v", r.peer, unfinished)
		}
	}
	return nil
}
