package gnls

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// One digest covers pageMarks copies. If it differs, the reply lists up to
	// maxMarks of the peer's, so a page rarely takes two rounds.
	pageMarks = 1024
	maxMarks  = 2 * pageMarks
	// courtTime is how long after a comparison a lease may take to come.
	courtTime = 30 * time.Second
)

// comparison is an owner's comparison of some of its places with another node's.
type comparison struct {
	peer   wire.Peer
	within overlays.Set
	// What either side lacks where it is known to be whole is put in doubt.
	trusted, peerTrusted overlays.Set
	// push also sends the peer what it lacks.
	push bool
}

// compare goes through the places a page at a time, and moves only what differs.
func (s *Service) compare(t *wire.Task, c comparison) error {
	return pages(func(from slot) (next []byte, err error) {
		if len(c.within.Intersect(s.owned)) == 0 {
			return nil, errMoved
		}
		var mine []mark
		if err := s.ledger.read(t, func(v view) error {
			mine, next, err = v.marks(c.within, from, nil, pageMarks)
			return err
		}); err != nil {
			return nil, err
		}
		sum := sha256.Sum256(packMarks(mine...))
		reply, err := compare.Call(t, s.env, c.peer, &CompareRequest{Spans: c.within.Spans(), From: from[:], To: next, Digest: sum[:], Replica: c.push})
		if err != nil || reply.Same {
			return next, err
		}
		theirs, okMarks := marksFrom(reply.Marks)
		end, okEnd := cursorFrom(reply.Next)
		if !okMarks || !okEnd {
			return nil, errMalformed
		}
		if len(reply.Next) > 0 {
			next = reply.Next
			mine = slices.DeleteFunc(mine, func(m mark) bool { return m.slot.compare(end) >= 0 })
		}
		return next, s.exchange(t, c, mine, theirs)
	})
}

func (s *Service) exchange(t *wire.Task, c comparison, mine, theirs []mark) error {
	if err := s.pull(t, c, theirs); err != nil {
		return err
	}
	held := make(map[slot]stamp, len(theirs))
	for _, m := range theirs {
		held[m.slot] = m.stamp
	}
	var better []slot
	var doubtful []mark
	for _, m := range mine {
		if other, found := held[m.slot]; !found || m.stamp.compare(other) > 0 {
			better = append(better, m.slot)
			if c.peerTrusted.Contains(m.slot.place()) {
				doubtful = append(doubtful, m)
			}
		}
	}
	if c.push {
		return s.push(t, c.peer, better)
	}
	return s.doubt(t, doubtful)
}

func (s *Service) pull(t *wire.Task, c comparison, theirs []mark) error {
	wanted, err := s.wanted(t, c.within, theirs)
	for err == nil && len(wanted) > 0 {
		var reply *Copies
		if reply, err = fetch.Call(t, s.env, c.peer, &FetchRequest{Slots: packSlots(wanted)}); err != nil {
			break
		}
		entries := slices.DeleteFunc(s.genuine(t, reply.Copies), func(e entry) bool { return !c.within.Contains(e.place) })
		for i, e := range entries {
			if c.trusted.Contains(e.place) {
				entries[i] = e.doubted()
			}
		}
		err = s.absorb(t, entries, c.peer)
		rest := slices.IndexFunc(wanted[1:], func(w slot) bool { return bytes.Equal(w[:], reply.Next) })
		if rest < 0 {
			break
		}
		wanted = wanted[1+rest:]
	}
	return err
}

// wanted returns the slots in which a peer's copies would change this node's.
func (s *Service) wanted(t *wire.Task, within overlays.Set, theirs []mark) (wanted []slot, err error) {
	if len(theirs) == 0 {
		return nil, nil
	}
	err = s.ledger.read(t, func(v view) error {
		for _, m := range theirs {
			wants, err := v.wants(m)
			if err != nil {
				return err
			}
			if wants && within.Contains(m.slot.place()) {
				wanted = append(wanted, m.slot)
			}
		}
		return nil
	})
	return wanted, err
}

// absorb stores checked entries from a peer on this node alone, and leaves the
// other replicas to the next comparison.
func (s *Service) absorb(t *wire.Task, entries []entry, from wire.Peer) error {
	for _, e := range entries {
		if err := s.timely(e.record); err != nil {
			return err
		}
	}
	if len(entries) == 0 {
		return nil
	}
	outcomes, err := s.ledger.mergeAll(t, entries)
	var changed []overlays.Range
	for i, out := range outcomes {
		if shard, owned := s.shardAt(entries[i].place); owned && out.changed && !slices.Contains(changed, shard.Range) {
			changed = append(changed, shard.Range)
		}
		if out.owes {
			s.finisher.after(firstRetry)
		}
	}
	if len(changed) > 0 {
		s.unsync(overlays.SetOf(changed...), from.ID)
	}
	return err
}

func (s *Service) doubt(t *wire.Task, marks []mark) error {
	if len(marks) == 0 {
		return nil
	}
	defer s.finisher.after(firstRetry)
	return s.ledger.update(t, func(tx *txn) error { return tx.doubt(marks) })
}

func (s *Service) push(t *wire.Task, to wire.Peer, slots []slot) error {
	return s.eachPage(t, slots, func(entries []entry) (err error) {
		left := len(entries)
		t.Wait(func(wake func()) {
			for _, e := range entries {
				e.owed = e.owed.without(s.ledger.settling[e.mark()])
				s.outbox(to).add(e.copy(), e.size(), func(_ *Outcome, failed error) {
					err = cmp.Or(err, failed)
					if left--; left == 0 {
						wake()
					}
				})
			}
		})
		return err
	})
}

// eachPage reads the copies in slots, and passes them on a message's worth at a time.
func (s *Service) eachPage(t *wire.Task, slots []slot, use func([]entry) error) (err error) {
	for len(slots) > 0 && err == nil {
		var entries []entry
		err = s.ledger.read(t, func(v view) error {
			entries, slots, err = v.page(slots)
			return err
		})
		if err == nil && len(entries) > 0 {
			err = use(entries)
		}
	}
	return err
}

func (s *Service) serveCompare(t *wire.Task, req *CompareRequest) (*CompareReply, error) {
	within, okSpans := overlays.SetFrom(req.Spans)
	from, okFrom := cursorFrom(req.From)
	_, okTo := cursorFrom(req.To)
	switch {
	case !okSpans || !okFrom || !okTo:
		return nil, errMalformed
	case req.Replica && s.leaving:
		return nil, wire.ErrAbsent
	case req.Replica:
		s.court(within)
	}
	// Whatever this node has set out to store or delete must show in the answer.
	if s.ledger.committing {
		if err := s.ledger.update(t, func(*txn) error { return nil }); err != nil {
			return nil, err
		}
	}
	reply := &CompareReply{}
	return reply, s.ledger.read(t, func(v view) error {
		to := req.To
		if len(to) == 0 {
			to = nil
		}
		marks, next, err := v.marks(within, from, to, maxMarks)
		packed := packMarks(marks...)
		if sum := sha256.Sum256(packed); next == nil && bytes.Equal(sum[:], req.Digest) {
			reply.Same = true
		} else {
			reply.Marks, reply.Next = packed, next
		}
		return err
	})
}

func (s *Service) court(within overlays.Set) {
	now := s.env.Now()
	if now.After(s.courtedUntil) || len(s.courted) > overlays.MaxSpans {
		s.courted = nil
	}
	s.courted, s.courtedUntil = s.courted.Union(within), now.Add(courtTime)
}

func (s *Service) serveFetch(t *wire.Task, req *FetchRequest) (*Copies, error) {
	slots, ok := slotsFrom(req.Slots)
	if !ok {
		return nil, errMalformed
	}
	reply, leaving := &Copies{}, s.leaving
	return reply, s.ledger.read(t, func(v view) error {
		entries, rest, err := v.page(slots)
		// No range repair asks a node that has left, so one may have missed these.
		for i := 0; leaving && i < len(entries); i++ {
			entries[i] = entries[i].doubted()
		}
		reply.Copies, reply.Next = copiesOf(entries), packSlots(rest[:min(len(rest), 1)])
		return err
	})
}
