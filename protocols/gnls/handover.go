package gnls

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// giveDelay lets a new owner's lease arrive, which makes an offer needless.
	giveDelay = 500 * time.Millisecond
	// offerWait is how long an owner holds an offer while it takes its range over.
	offerWait = 10 * time.Second
	// lingerTime is how long after a change a surplus copy is kept. Failures come in
	// bursts, and the nodes that have just said that they hold it may be the next.
	lingerTime = time.Minute
	// giveWidth is how many copies are sent to their owner at a time.
	giveWidth = 64
)

var errNotSettled = errors.New("the new owner is still taking its range over")

// handOver offers to their owners all the copies that this node neither owns nor
// has on lease, and the ranges that it has ceded. It deletes a copy once the
// owner and the owner's replicas have that version or a higher one.
func (s *Service) handOver(t *wire.Task) error {
	if len(s.owned) == 0 && !s.leaving {
		return nil // not a member yet
	}
	var failed error
	err := pages(func(from slot) ([]byte, error) {
		start, marks, more, err := s.nextStrays(t, from)
		if err != nil || start == nil {
			return more, err
		}
		next, err := s.give(t, *start, marks, more)
		// One owner that is not ready must not hold up the others.
		if errors.Is(err, errNotSettled) {
			failed, err = err, nil
		}
		return next, err
	})
	if err = cmp.Or(err, failed); err == nil {
		s.offered = true
		s.progress()
	}
	return err
}

// nextStrays returns the first place from a slot on that needs an offer, a page of
// the marks from there, and the slot after that page.
func (s *Service) nextStrays(t *wire.Task, from slot) (start *overlays.ID, marks []mark, more []byte, err error) {
	held, _ := s.leased()
	if s.leaving {
		held = nil // their owner may be dead, and these the last copies
	}
	foreign := held.Union(s.owned).Complement()
	if err := s.ledger.read(t, func(v view) error {
		marks, more, err = v.marks(foreign, from, nil, pageMarks)
		return err
	}); err != nil {
		return nil, nil, nil, err
	}
	if len(marks) > 0 {
		start = new(marks[0].slot.place())
	}
	ahead := s.ceded.Intersect(overlays.Set{{Low: from.place(), High: overlays.Everything().High}})
	if len(ahead) > 0 && (start == nil && more == nil || start != nil && ahead[0].Low.Compare(*start) < 0) {
		start = &ahead[0].Low
	}
	return start, marks, more, nil
}

func (s *Service) offerOf(marks []mark) *Offer {
	return &Offer{Holder: s.env.Self().Contact(), Whole: s.cededWhole.Spans(), Marks: packMarks(marks...)}
}

// give makes one offer, and returns the slot from which to go on.
func (s *Service) give(t *wire.Task, start overlays.ID, marks []mark, more []byte) (next []byte, err error) {
	reply, _, err := overlays.Call(t, s.router, offer, start, s.offerOf(marks))
	if err != nil {
		return nil, err
	}
	shard, okShard := overlays.RangeFrom(reply.Shard)
	wanted, okWanted := slotsFrom(reply.Wanted)
	if !okShard || !okWanted || !shard.Contains(start) {
		return nil, errMalformed
	}
	if shard.High.Compare(start) >= 0 {
		next = past(shard.High)
	}
	if reply.Unsettled || reply.Replica && s.leaving {
		return next, errNotSettled
	}
	s.handedOver(overlays.SetOf(shard))
	if reply.Replica {
		return next, nil
	}
	if more != nil && (next == nil || slot(more).compare(slot(next)) < 0) {
		next = more
	}
	marks = slices.DeleteFunc(marks, func(m mark) bool { return !shard.Contains(m.slot.place()) })
	if err := s.send(t, marks, wanted); err != nil {
		return nil, err
	}
	return next, s.discard(t, marks)
}

// send places the copies that their owner wants, and those that owe something.
func (s *Service) send(t *wire.Task, marks []mark, wanted []slot) error {
	slices.SortFunc(wanted, slot.compare)
	slots := make([]slot, len(marks))
	for i, m := range marks {
		slots[i] = m.slot
	}
	return s.eachPage(t, slots, func(entries []entry) (err error) {
		t.Each(len(entries), giveWidth, func(t *wire.Task, i int) {
			e := entries[i]
			if _, wants := slices.BinarySearchFunc(wanted, e.slot(), slot.compare); wants {
				e = e.doubted()
			} else if len(e.owed.without(s.ledger.settling[e.mark()])) == 0 {
				return
			}
			_, _, failed := overlays.Call(t, s.router, place, e.place, e.copy())
			err = cmp.Or(err, failed)
		})
		return err
	})
}

// discard deletes copies that were handed over, unless they are needed here again.
// A node that leaves keeps its own, in case the others are stopping too. What
// lingers is offered again when the leases are renewed.
func (s *Service) discard(t *wire.Task, marks []mark) error {
	if s.leaving || len(marks) == 0 || s.env.Now().Sub(s.stirred) < lingerTime {
		return nil
	}
	needed, _ := s.leased()
	needed = needed.Union(s.owned).Union(s.ceded)
	if !s.env.Now().After(s.courtedUntil) {
		needed = needed.Union(s.courted)
	}
	return s.ledger.update(t, func(tx *txn) error {
		return tx.remove(marks, func(r row) bool { return !needed.Contains(r.slot.place()) })
	})
}

// handedOver stops vouching for places whose new owner has taken them over.
func (s *Service) handedOver(part overlays.Set) {
	s.ceded, s.cededWhole = s.ceded.Minus(part), s.cededWhole.Minus(part)
}

func (s *Service) serveOffer(t *wire.Task, at overlays.ID, req *Offer) (*OfferReply, error) {
	holder, okHolder := wire.PeerFrom(req.Holder)
	whole, okWhole := overlays.SetFrom(req.Whole)
	marks, okMarks := marksFrom(req.Marks)
	if !okHolder || !okWhole || !okMarks {
		return nil, errMalformed
	}
	shard, owned := s.shardAt(at)
	if !owned || holder.ID == s.env.Self().ID {
		return nil, errMoved
	}
	part := overlays.SetOf(shard.Range)
	s.tip(holder, whole)
	// A replica that offers has no lease, so it may have taken writes of its own.
	if r := s.replica(holder.ID); r != nil {
		r.synced, r.leased = r.synced.Minus(part), r.leased.Minus(part)
		s.replenisher.kick()
	}
	settled := s.changed.Until(t, offerWait, func() bool {
		shard, owned = s.shardAt(at)
		return !owned || s.safe(overlays.SetOf(shard.Range))
	})
	if !owned {
		return nil, errMoved
	}
	reply := &OfferReply{Shard: shard.Range.Span(), Unsettled: !settled}
	reply.Replica = slices.ContainsFunc(shard.Heirs, func(n overlays.Node) bool { return n.Peer.ID == holder.ID })
	if reply.Unsettled || reply.Replica {
		return reply, nil
	}
	wanted, err := s.wanted(t, overlays.SetOf(shard.Range), marks)
	reply.Wanted = packSlots(wanted)
	return reply, err
}

// safe reports whether this owner has taken places over, and all their replicas
// have what it has.
func (s *Service) safe(part overlays.Set) bool {
	return covers(s.compared, part) && !slices.ContainsFunc(s.replicas, func(r *replica) bool {
		return !covers(r.synced.Intersect(r.leased), r.due.Intersect(part))
	})
}

// Leave hands this node's ranges over, once the overlay has given them up. It
// returns when their new owners and replicas have everything, or after limit.
func (s *Service) Leave(t *wire.Task, limit time.Duration) {
	if !s.rechecker.idle() {
		// The doubts go along with the copies.
		if err := s.recheck(t); err != nil {
			log.Warnf("check records after a partition: %v", err)
		}
	}
	s.leaving = true
	s.reshard()
	// Offers go to one new owner at a time, and the last must not wait that long to
	// hear that this node can vouch for its range. A range is shared by at most two.
	for _, r := range s.cededWhole {
		for _, at := range []overlays.ID{r.Low, r.High} {
			overlays.Start(s.router, offer, at, s.offerOf(nil), func(*OfferReply, overlays.Way, error) {})
		}
	}
	s.giver.kick()
	for end := s.env.Now().Add(limit); !s.giver.idle() && len(s.overlay.Table()) > 0 && s.env.Now().Before(end); {
		s.changed.Wait(t, firstRetry)
	}
}
