package gnls

import (
	"cmp"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// maxRounds bounds how often the replicas may change under one write.
const maxRounds = 32

var errMoved = errors.New("the key is changing hands")

func (s *Service) servePlace(t *wire.Task, at overlays.ID, c *Copy) (*Outcome, error) {
	e, err := entryFrom(c)
	if err != nil || e.place != at {
		return nil, cmp.Or(err, errMalformed)
	}
	if err := s.admit(t, e); err != nil {
		return nil, err
	}
	// The copy may have been long on its way, and what overtook it lost with the range.
	// With lazy repair, every lookup there checks with the home anyway.
	if (!s.whole.Contains(at) || s.env.Now().Before(s.waryUntil)) && !e.atHome() && s.config.Repair == RangeRepair {
		e = e.doubted()
	}
	out, copies, err := s.replicate(t, e)
	if out.owes {
		s.finisher.after(firstRetry)
	}
	reply := out.message()
	reply.Copies = uint32(copies)
	return reply, err
}

// replicate stores an entry on this node and on its replicas. It succeeds only at
// a moment when this node owns the place and all its present replicas have the
// entry, so whoever takes the range over later finds it when comparing.
func (s *Service) replicate(t *wire.Task, e entry) (all outcome, copies int, err error) {
	var done []peer.ID
	for range maxRounds {
		shard, owned := s.shardAt(e.place)
		if !owned {
			break
		}
		todo := slices.DeleteFunc(s.holders(e.place, shard), func(p wire.Peer) bool { return slices.Contains(done, p.ID) })
		if len(todo) == 0 {
			return all, 1 + len(shard.Heirs), nil
		}
		for i, r := range s.storeOn(t, todo, e, &all) {
			if r.err == nil {
				done = append(done, todo[i].ID)
				r.err = s.gather(t, &all, e, r.outcome)
			}
			// The overlay has dropped a peer that is gone, and names the next in line.
			if r.err != nil && !wire.Gone(r.err) {
				s.unsync(overlays.SetOf(shard.Range), "")
				return all, 0, r.err
			}
		}
	}
	return all, 0, errMoved
}

type stored struct {
	outcome *Outcome
	err     error
}

// storeOn stores an entry on several nodes at once. This node's own outcome goes
// straight into all.
func (s *Service) storeOn(t *wire.Task, peers []wire.Peer, e entry, all *outcome) []stored {
	results, left, c := make([]stored, len(peers)), len(peers), e.copy()
	t.Wait(func(wake func()) {
		for i, p := range peers {
			done := func(o *Outcome, err error) {
				results[i] = stored{o, err}
				if left--; left == 0 {
					wake()
				}
			}
			if p.ID != s.env.Self().ID {
				s.outbox(p).add(c, e.size(), done)
				continue
			}
			s.ledger.merge([]entry{e}, func(own []outcome, err error) {
				all.add(own[0])
				done(nil, err)
			})
		}
	})
	return results
}

// gather adds a peer's outcome of storing e to all.
func (s *Service) gather(t *wire.Task, all *outcome, e entry, o *Outcome) error {
	dropped, ok := placesFrom(o.GetDropped())
	if !ok {
		return errMalformed
	}
	out := outcome{dropped: dropped}
	if o.GetNewer() != nil {
		newer, err := entryFrom(o.Newer)
		if err != nil || newer.name != e.name || newer.stamp.compare(e.stamp) <= 0 {
			return cmp.Or(err, errMalformed)
		}
		if err := s.admit(t, newer); err != nil {
			return err
		}
		out.newer = &newer
	}
	all.add(out)
	return nil
}

func (o *outcome) add(other outcome) {
	o.owes = o.owes || other.owes
	o.dropped = o.dropped.with(other.dropped)
	if other.newer == nil {
		return
	}
	if o.newer == nil {
		o.newer = other.newer
	} else if order := other.newer.stamp.compare(o.newer.stamp); order > 0 || order == 0 && other.newer.Full() {
		o.newer = other.newer
	}
}

func (o outcome) message() *Outcome {
	m := &Outcome{Dropped: o.dropped.pack()}
	if o.newer != nil {
		m.Newer = o.newer.copy()
	}
	return m
}

// settle strikes paid debts off, here and on the replicas.
func (s *Service) settle(m mark, told places) {
	if len(told) == 0 {
		return
	}
	s.ledger.settle(m, told)
	shard, _ := s.shardAt(m.slot.place())
	for _, heir := range shard.Heirs {
		s.outbox(heir.Peer).settle(&Settlement{Mark: packMarks(m), Told: told.pack()})
	}
}

func (s *Service) serveKeep(t *wire.Task, batch *Batch) (*Outcomes, error) {
	if s.leaving {
		return nil, wire.ErrAbsent
	}
	for _, settled := range batch.Settled {
		marks, okMark := marksFrom(settled.Mark)
		told, okTold := placesFrom(settled.Told)
		if !okMark || !okTold || len(marks) != 1 {
			return nil, errMalformed
		}
		s.ledger.settle(marks[0], told)
	}
	entries, err := entriesFrom(batch.Copies)
	if err == nil {
		err = s.admit(t, entries...)
	}
	if err != nil || len(entries) == 0 {
		return &Outcomes{}, err
	}
	outcomes, err := s.ledger.mergeAll(t, entries)
	reply, size := &Outcomes{}, 0
	for i, out := range outcomes {
		// Past a full message, the comparison of ranges brings the rest to light.
		if out.newer == nil && len(out.dropped) == 0 || size > 4*pageBytes {
			continue
		}
		m := out.message()
		m.Index = uint32(i)
		reply.Outcomes = append(reply.Outcomes, m)
		size += len(m.Dropped)
		if out.newer != nil {
			size += out.newer.size()
		}
	}
	return reply, err
}
