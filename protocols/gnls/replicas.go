package gnls

import (
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
)

var errLeaseRefused = errors.New("a replica does not agree that this node owns its range")

// replicas is an owner's account of the nodes that hold its ranges. Keeping them up to
// date is the papers' proactive strategy. Every write reaches every replica, so rows are
// compared only after a change.
type replicas struct {
	*node
	all []*replica
}

type replica struct {
	peer     wire.Peer
	progress ranges.Map[ranges.Progress]
	job      *wire.RetryingJob // one for each replica, so that a slow one holds up no other
	leaseDue bool
	leased   bool // it has been sent a lease, and has not been down since
}

func (rs *replicas) down(p wire.Peer) {
	if r := rs.find(p.ID); r != nil {
		r.leased = false
		r.progress.Move(everywhere(), ranges.Released)
	}
}

// serveLapsed hears from a replica that has stalled, and no longer counts on its lease.
func (rs *replicas) serveLapsed(req wire.Request[*wire.Empty, *wire.Empty]) {
	req.Reply(&wire.Empty{})
	if r := rs.find(req.From.ID); r != nil {
		r.move(everywhere(), ranges.Diverged)
		r.job.KickAfter(backlogTime)
	}
}

func (rs *replicas) find(id peer.ID) *replica {
	if i := slices.IndexFunc(rs.all, func(r *replica) bool { return r.peer.ID == id }); i >= 0 {
		return rs.all[i]
	}
	return nil
}

func placesOf(heirs []heir, id peer.ID) overlays.Set {
	if i := slices.IndexFunc(heirs, func(h heir) bool { return h.peer.ID == id }); i >= 0 {
		return heirs[i].places
	}
	return nil
}

// move applies an event, and reports whether that changed anything. A replica with no
// lease has nothing to be released from.
func (r *replica) move(ids overlays.Set, event ranges.Event[ranges.Progress]) bool {
	moved := r.progress.Move(ids, event)
	if !r.leased {
		r.progress.Move(everywhere(), ranges.Released)
	}
	return len(moved) > 0
}

// assign makes each heir a replica of the shards for which it is in line, and of no other.
func (rs *replicas) assign() {
	heirs := heirsOf(rs.shards, rs.owned)
	for _, h := range heirs {
		if r := rs.find(h.peer.ID); r == nil {
			r = &replica{peer: h.peer}
			r.job = rs.newJob("bring a replica up to date", func(t *wire.Task) error { return rs.update(t, r) })
			rs.all = append(rs.all, r)
		} else if h.peer.Newer(r.peer) { // it has restarted, perhaps with an empty disk
			r.peer = h.peer
			r.move(everywhere(), ranges.Diverged)
			r.job.Kick()
		}
	}
	for _, r := range rs.all {
		places := placesOf(heirs, r.peer.ID)
		if added, removed := r.move(places, ranges.Assigned), r.move(places.Complement(), ranges.Removed); added || removed {
			r.job.Kick()
		}
	}
}

// diverged has everything compared again with every replica.
func (rs *replicas) diverged() {
	for _, r := range rs.all {
		r.move(everywhere(), ranges.Diverged)
		r.job.KickAfter(firstRetry)
	}
}

// renew sends each replica a new lease, and forgets those that hold nothing.
func (rs *replicas) renew() {
	rs.all = slices.DeleteFunc(rs.all, func(r *replica) bool {
		return !r.job.Active() && len(r.progress.In(ranges.Behind, ranges.InSync, ranges.Releasing)) == 0
	})
	for _, r := range rs.all {
		r.leaseDue = true
		r.job.Kick()
	}
}

// update compares the places in which a replica is behind, and then tells it in a lease
// what it holds, which may be nothing.
func (rs *replicas) update(t *wire.Task, r *replica) error {
	behind := func() overlays.Set { return r.progress.In(ranges.Behind).Intersect(rs.ranges.In(ranges.Compared...)) }
	if places := r.progress.Begin(behind()); len(places) > 0 {
		c := comparison{peer: r.peer, within: places, completeHere: places, push: true}
		if err := rs.antiEntropy.compare(t, c); err != nil {
			return err
		}
	}
	renewed, fresh := r.progress.In(ranges.InSync), r.progress.Unmoved()
	switch {
	case rs.leaving:
		return nil // the replicas keep their leases, so that one of them can take over at once
	case len(fresh) > 0:
	case len(behind()) > 0:
		return nil // it diverged meanwhile, and keeps its old lease until the next comparison
	case len(r.progress.In(ranges.Releasing)) == 0 && (!r.leaseDue || len(renewed) == 0):
		return nil
	}
	sent := renewed.Union(fresh)
	r.leaseDue, r.leased = false, true
	reply, err := leaseMethod.Call(t, rs.env, r.peer, &Lease{
		Renewed: renewed.Spans(), Fresh: fresh.Spans(), Whole: sent.Intersect(rs.ranges.In(ranges.Authoritative)).Spans(),
	})
	held, _ := overlays.SetFrom(reply.GetSpans())
	r.move(held.Intersect(r.progress.Unmoved()), ranges.Synced)
	r.move(held.Complement(), ranges.Diverged)
	if err != nil {
		return err
	}
	r.move(everywhere().Minus(sent), ranges.Released)
	rs.changed.Raise()
	if !held.Covers(sent) {
		return errLeaseRefused
	}
	return nil
}

// fewestInSync returns the fewest nodes, this one included, that have all of any shard.
func (rs *replicas) fewestInSync() int {
	fewest := rs.config.Replicas
	for _, shard := range rs.shards {
		count := 1
		for _, h := range shard.Heirs {
			if r := rs.find(h.Peer.ID); r != nil && r.progress.In(ranges.InSync).Covers(overlays.SetOf(shard.Range)) {
				count++
			}
		}
		fewest = min(fewest, count)
	}
	return fewest
}

// inSync reports whether this owner has acquired some places, and all their replicas have what it has.
func (rs *replicas) inSync(places overlays.Set) bool {
	return rs.ranges.In(ranges.Compared...).Covers(places) && !slices.ContainsFunc(rs.all, func(r *replica) bool {
		return len(r.progress.In(ranges.Behind).Intersect(places)) > 0
	})
}
