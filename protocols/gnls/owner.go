package gnls

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// serveLookup answers at once in the usual case: the owner is whole, and no copy
// at the place is in doubt or in the middle of a write.
func (s *Service) serveLookup(at overlays.ID, req wire.Request[*LookupRequest, *LookupReply]) {
	from, ok := cursorFrom(req.Body.From)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	if s.whole.Contains(at) {
		if reply, unsure, err := s.answer(at, from, nil); err != nil || len(unsure) == 0 {
			req.Finish(reply, err)
			return
		}
	}
	s.env.Go(func(t *wire.Task) { req.Finish(s.answerCarefully(t, at, from)) })
}

// answer reads a page of the live copies at a place. It also returns the slots of
// those that owe something, or that sure rejects.
func (s *Service) answer(at overlays.ID, from slot, sure func(mark) bool) (reply *LookupReply, unsure []slot, err error) {
	reply = &LookupReply{}
	v, size := s.ledger.view(), 0
	var marks []mark
	reply.Next, err = v.scan(only(at), from, func(r row) (bool, error) {
		if !r.is(flagLive) {
			return false, nil
		}
		envelope, err := r.envelope()
		reply.Records, marks, size = append(reply.Records, envelope), append(marks, r.mark), size+len(r.body)
		return size >= pageBytes, err
	})
	for i := 0; i < len(marks) && err == nil; i++ {
		var owed places
		owed, err = v.owed(marks[i].slot)
		if len(owed.without(s.ledger.settling[marks[i]])) > 0 || sure != nil && !sure(marks[i]) {
			unsure = append(unsure, marks[i].slot)
		}
	}
	return reply, unsure, err
}

// answerCarefully asks the replicas if this owner is not whole, and checks with
// their homes the copies that nobody vouches for.
func (s *Service) answerCarefully(t *wire.Task, at overlays.ID, from slot) (*LookupReply, error) {
	heard := hearsay{whole: true}
	var sure func(mark) bool
	if !s.whole.Contains(at) {
		var err error
		if heard, err = s.consult(t, at, at[:]); err != nil {
			return nil, err
		}
		sure = func(m mark) bool { return heard.vouched[m] }
	}
	_, unsure, err := s.answer(at, from, sure)
	if err != nil {
		return nil, err
	}
	t.Each(len(unsure), finishWidth, func(t *wire.Task, i int) {
		e, found, failed := s.ledger.entry(unsure[i])
		if found {
			failed = s.confirm(t, e)
		}
		// Asking again mends any failure but a refusal, as from a full disk, which
		// must not stop reads.
		if heard.whole = heard.whole && failed == nil; !errors.Is(failed, wire.ErrRefused) {
			err = cmp.Or(err, failed)
		}
	})
	if err != nil || !s.owned.Contains(at) {
		return nil, cmp.Or(err, errMoved)
	}
	reply, _, err := s.answer(at, from, nil)
	reply.Incomplete, reply.FromReplica = !heard.whole, heard.news
	return reply, err
}

// hearsay is what an owner that is not whole learnt from its heirs about a place.
type hearsay struct {
	whole   bool          // the owner now has all that belongs there
	vouched map[mark]bool // the copies that a whole heir has
	news    bool          // an heir had something that the owner lacked
}

// consult copies what the heirs hold under a prefix of a slot: a place, or all of it.
func (s *Service) consult(t *wire.Task, at overlays.ID, prefix []byte) (hearsay, error) {
	_, leased := s.leased()
	heard := hearsay{whole: leased.Contains(at), vouched: map[mark]bool{}}
	heirs := s.heirs(only(at))
	var err error
	t.All(len(heirs), func(t *wire.Task, i int) {
		reply, failed := peek.Call(t, s.env, heirs[i].peer, &PeekRequest{Prefix: prefix})
		if failed != nil {
			if !wire.Gone(failed) {
				err = cmp.Or(err, failed)
			}
			return
		}
		v := s.ledger.view()
		entries := slices.DeleteFunc(s.genuine(t, reply.Copies), func(e entry) bool {
			heard.vouched[e.mark()] = heard.vouched[e.mark()] || reply.Whole
			wants, _ := v.wants(e.mark()) // a store that cannot be read fails the answer anyway
			return e.place != at || !wants
		})
		for i, e := range entries {
			if !reply.Whole {
				entries[i] = e.doubted()
			}
		}
		heard.whole, heard.news = heard.whole || reply.Whole, heard.news || len(entries) > 0
		err = cmp.Or(err, s.absorb(t, entries, heirs[i].peer))
	})
	heard.whole = heard.whole || s.whole.Contains(at)
	return heard, err
}

func (s *Service) servePeek(req wire.Request[*PeekRequest, *PeekReply]) {
	prefix := req.Body.Prefix
	if len(prefix) != idLen && len(prefix) != slotLen {
		req.Fail(errMalformed)
		return
	}
	var from slot
	copy(from[:], prefix)
	var entries []entry
	v, size := s.ledger.view(), 0
	next, err := v.scan(only(from.place()), from, func(r row) (bool, error) {
		if !bytes.HasPrefix(r.slot[:], prefix) {
			return true, nil
		}
		e, err := r.entry()
		if err != nil {
			return true, err
		}
		entries, size = append(entries, e), size+e.size()
		return size >= 2*pageBytes, nil
	})
	for i := 0; i < len(entries) && err == nil; i++ {
		entries[i].owed, err = v.owed(entries[i].slot())
	}
	whole := !bytes.HasPrefix(next, prefix) && s.vouched().Contains(from.place())
	req.Finish(&PeekReply{Copies: copiesOf(entries), Whole: whole}, err)
}
