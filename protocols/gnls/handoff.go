package gnls

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
)

const (
	// offerDelay gives a new owner's lease time to arrive, which makes an offer needless.
	offerDelay = 500 * time.Millisecond
	// offerWait is how long an owner holds an offer while it takes its range over.
	offerWait = 10 * time.Second
	// lingerTime is how long after a change a surplus row is kept. Failures come in
	// bursts, and the nodes that have just said that they hold the row may be the next.
	lingerTime = time.Minute
	// maxNoted bounds the shards whose owners are looked up in one round of offers.
	maxNoted = 16
)

var errTakingOver = errors.New("the new owner is still taking its range over")

// handoff offers to their owners the ranges that this node has lost, and its surplus
// rows: those that it neither owns nor has on lease. It deletes such a row once the
// owner and all its replicas have that version or a higher one.
type handoff struct {
	*node
	job      *wire.RetryingJob
	done     bool // every offer has been accepted at least once
	deleting bool
}

func (h *handoff) schedule() {
	if h.done && h.config.Replicas > 1 && !h.leaving {
		h.job.KickAfter(offerDelay)
	} else {
		h.job.Kick()
	}
}

// mayRun is false until the node has joined.
func (h *handoff) mayRun() bool { return h.done || len(h.owned) > 0 || h.leaving }

func (h *handoff) run(t *wire.Task) error {
	if !h.mayRun() {
		return nil
	}
	if err := cmp.Or(h.offerRanges(t), h.offerRows(t)); err != nil {
		return err
	}
	h.done = true
	h.checkReady()
	return nil
}

// offerRanges tells the new owners of the HandingOff ranges that this node has a
// complete copy, and waits until they no longer need it.
func (h *handoff) offerRanges(t *wire.Task) (err error) {
	for err == nil && len(h.ranges.In(ranges.HandingOff)) > 0 {
		var ends []overlays.ID
		for _, r := range h.ranges.In(ranges.HandingOff) {
			if ends = append(ends, r.Low); len(h.owned) == 0 {
				ends = append(ends, r.High) // we have left: two neighbours may share the range, and neither should wait
			}
		}
		t.All(len(ends)+1, func(t *wire.Task, i int) {
			if i == len(ends) {
				h.noteOwners(t)
				return
			}
			_, _, failed := h.offer(t, ends[i], nil)
			err = cmp.Or(err, failed)
		})
	}
	return err
}

// noteOwners finds out who has the HandingOff ranges now. A standby that takes over never asks
// this node, and the reply to an offer can take seconds. If that owner dies meanwhile, this
// node must know that its copy lacks writes.
func (h *handoff) noteOwners(t *wire.Task) {
	for range maxNoted {
		rest := h.ranges.In(ranges.HandingOff)
		for _, o := range h.leases.owners {
			rest = rest.Minus(o.offered)
		}
		if len(rest) == 0 {
			return
		}
		found, err := h.router.Locate(t, rest[0].Low, 0)
		if err != nil || found.Owner.Peer.ID == h.env.Self().ID {
			return // the offer fails too
		}
		if owner := h.leases.owner(found.Owner.Peer); owner != nil {
			owner.offered = owner.offered.Union(h.ranges.In(ranges.HandingOff).Intersect(overlays.SetOf(found.Shard.Range)))
		}
	}
}

// offerRows offers the surplus rows, a page at a time.
func (h *handoff) offerRows(t *wire.Task) error {
	return storage.Pages(storage.Key{}, func(from storage.Key) ([]byte, error) {
		versions, next, err := h.store.Versions(t, h.ranges.In(ranges.Foreign), from, nil, digestRows)
		if err != nil || len(versions) == 0 {
			return next, err
		}
		first := versions[0].Key.Place()
		shard, reply, err := h.offer(t, first, versions)
		if shard.High.Compare(first) < 0 {
			shard.High = overlays.Everything().High // the shard wraps round
		}
		nextShard := storage.After(shard.High)
		if err != nil || reply.Replica {
			return nextShard, err
		}
		if next == nil || nextShard != nil && bytes.Compare(nextShard, next) < 0 {
			next = nextShard
		}
		return next, h.give(t, slices.DeleteFunc(versions, func(v storage.Version) bool { return v.Key.Place().Compare(shard.High) > 0 }), reply)
	})
}

// offer makes one offer to the owner of a place, and returns the shard that the reply is for.
func (h *handoff) offer(t *wire.Task, at overlays.ID, versions []storage.Version) (overlays.Range, *OfferReply, error) {
	h.returns.awaitConsulted(t)
	reply, _, err := overlays.Call(t, h.router, offerMethod, at, &Offer{
		Holder: h.env.Self().Contact(), Whole: h.ranges.In(ranges.HandingOff).Spans(), Marks: storage.PackVersions(versions...),
	})
	shard, ok := overlays.RangeFrom(reply.GetShard())
	switch {
	case err != nil || !ok || !shard.Contains(at):
		return shard, nil, cmp.Or(err, errMalformed)
	case reply.Unsettled || reply.Replica && h.leaving:
		return shard, nil, errTakingOver
	}
	h.move(overlays.SetOf(shard), ranges.HandedOff)
	return shard, reply, nil
}

// give sends the offered rows that their owner wants, and those with pending updates.
// It then deletes them all, if it is safe to.
func (h *handoff) give(t *wire.Task, versions []storage.Version, reply *OfferReply) error {
	wanted, ok := storage.KeysFrom(reply.Wanted)
	if !ok {
		return errMalformed
	}
	slices.SortFunc(wanted, storage.Key.Compare)
	err := h.store.EachPage(t, storage.KeysOf(versions), func(rows []storage.Row) (err error) {
		t.Each(len(rows), sendWidth, func(t *wire.Task, i int) {
			r := rows[i]
			if _, wants := slices.BinarySearchFunc(wanted, r.Key(), storage.Key.Compare); wants {
				r = r.Unverified()
			} else if len(r.Pending) == 0 {
				return
			}
			_, _, failed := overlays.Call(t, h.router, placeMethod, r.Place, copyOf(r))
			err = cmp.Or(err, failed)
		})
		return err
	})
	// A node that leaves keeps its rows, in case the others are stopping too.
	if err != nil || h.leaving || h.env.Now().Sub(h.lastChange) < lingerTime {
		return err
	}
	h.deleting = true
	defer func() { h.deleting = false }()
	return h.store.Delete(t, slices.DeleteFunc(versions, func(v storage.Version) bool { return !h.is(v.Key.Place(), ranges.Foreign) }))
}

// serve answers an offer, once this owner has acquired the shard and its replicas are in sync.
func (h *handoff) serve(t *wire.Task, at overlays.ID, req *Offer) (*OfferReply, error) {
	holder, okHolder := wire.PeerFrom(req.Holder)
	complete, okComplete := overlays.SetFrom(req.Whole)
	versions, okVersions := storage.VersionsFrom(req.Marks)
	if !okHolder || !okComplete || !okVersions {
		return nil, errMalformed
	}
	shard, owned := h.shardAt(at)
	if !owned || holder.ID == h.env.Self().ID {
		return nil, errMoved
	}
	h.takeover.offered(holder, complete)
	inSync := h.changed.Until(t, offerWait, func() bool {
		shard, owned = h.shardAt(at)
		return !owned || h.replicas.inSync(overlays.SetOf(shard.Range))
	})
	if !owned {
		return nil, errMoved
	}
	reply := &OfferReply{Shard: shard.Range.Span(), Unsettled: !inSync}
	reply.Replica = slices.ContainsFunc(shard.Heirs, func(n overlays.Node) bool { return n.Peer.ID == holder.ID })
	if reply.Unsettled || reply.Replica {
		return reply, nil
	}
	wanted, err := h.store.Wanted(t, overlays.SetOf(shard.Range), versions)
	reply.Wanted = storage.PackKeys(wanted...)
	return reply, err
}
