package gnls

import (
	"cmp"
	"errors"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

var errRepairing = errors.New("the record's home is still repairing its range")

func (s *Service) serveWrite(t *wire.Task, at overlays.ID, req *WriteRequest) (*WriteReply, error) {
	in, err := req.entry()
	if err != nil || in.place != at || !in.atHome() || !in.Full() {
		return nil, cmp.Or(err, errMalformed)
	}
	if err := s.admit(t, in); err != nil {
		return nil, err
	}
	s.lock(t, in.name)
	defer s.unlock(in.name)

	// A found version must not wait for the range to be whole, since two owners
	// may each be checking their copies with the other.
	held, found, err := s.current(t, in.slot(), req.Found == nil)
	switch {
	case err != nil:
		return nil, err
	case req.Found != nil:
		return s.reconcile(t, in, held, found)
	case found && held.stamp != in.stamp && held.stamp.version >= in.stamp.version:
		return &WriteReply{SignAbove: held.stamp.version}, nil
	case found:
		if in.Removal() {
			in.keep = held.keep
		}
		in = held.merge(in)
	}
	final, copies, err := s.spread(t, in.doubted())
	if err == nil && final.stamp != in.stamp {
		return &WriteReply{SignAbove: final.stamp.version}, nil
	}
	return &WriteReply{Copies: uint32(copies)}, err
}

func (req *WriteRequest) entry() (entry, error) {
	if req.Found != nil {
		return entryFrom(req.Found)
	}
	r, err := recordFrom(req.Record)
	if err != nil {
		return entry{}, err
	}
	return entryOf(r), nil
}

// reconcile takes in a version that was found somewhere. The higher of it and the
// held one goes wherever either belongs.
func (s *Service) reconcile(t *wire.Task, in, held entry, found bool) (*WriteReply, error) {
	final := in
	if found {
		final = held.merge(in)
	}
	if !found || final.stamp != held.stamp {
		final = final.doubted()
	}
	if !found || final.stamp != held.stamp || len(final.owed) > 0 {
		var err error
		if final, _, err = s.spread(t, final); err != nil {
			return nil, err
		}
	}
	if final.stamp == in.stamp {
		return &WriteReply{}, nil
	}
	return &WriteReply{Current: final.copy()}, nil
}

// current returns the version in one of this home's slots. A home that is not
// whole asks its heirs, and if none of them is, waits to learn more.
func (s *Service) current(t *wire.Task, at slot, repaired bool) (entry, bool, error) {
	home := at.place()
	if !s.whole.Contains(home) {
		heard, err := s.consult(t, home, at[:])
		if err != nil {
			return entry{}, false, err
		}
		if !heard.whole && !s.catchUp(t, home, repaired && s.config.Repair == RangeRepair) {
			return entry{}, false, errRepairing
		}
	}
	return s.ledger.entry(at)
}

// spread stores a version at its home, with its debt, and then pays the debt. If a
// higher version turns up on the way, it spreads that instead, and returns it.
func (s *Service) spread(t *wire.Task, e entry) (final entry, copies int, err error) {
	for {
		e = s.withSpare(e)
		out, copies, err := s.replicate(t, e)
		told := places{e.home}
		owed := e.owed.with(out.dropped).without(told)
		for err == nil && out.newer == nil && len(owed) > 0 {
			var more int
			out, more, err = s.tell(t, e, owed)
			told, copies = told.with(owed), copies+more
			owed = out.dropped.without(told)
		}
		if err == nil && !s.owned.Contains(e.home) {
			err = errMoved // the new home may have gone on to a higher version meanwhile
		}
		switch {
		case err != nil:
			s.finisher.after(maxRetry)
			return e, 0, err
		case out.newer == nil:
			s.settle(e.mark(), told.without(places{e.home}))
			return e, copies, nil
		case !out.newer.Full():
			// Only a tombstone is left of that version, so a writer can outbid it, but
			// nobody can restore it.
			s.settle(e.mark(), told.without(places{e.home}))
			return *out.newer, 0, nil
		}
		e = e.merge(out.newer.at(e.home)).doubted()
	}
}

// tell sends a version to the owners of places, and counts the copies they keep.
func (s *Service) tell(t *wire.Task, e entry, to places) (all outcome, copies int, err error) {
	replies := make([]*Outcome, len(to))
	left := len(to)
	t.Wait(func(wake func()) {
		for i, at := range to {
			overlays.Start(s.router, place, at, e.at(at).copy(), func(o *Outcome, _ overlays.Way, failed error) {
				replies[i], err = o, cmp.Or(err, failed)
				if left--; left == 0 {
					wake()
				}
			})
		}
	})
	for i := 0; i < len(to) && err == nil; i++ {
		if e.at(to[i]).live() {
			copies += int(replies[i].Copies)
		}
		err = s.gather(t, &all, e, replies[i])
	}
	return all, copies, err
}

// withSpare gives a record a spare copy just past this node's range, if it would
// otherwise have no copy on any other node. A spare, once given, follows every
// later version.
func (s *Service) withSpare(e entry) entry {
	if s.config.Replicas > 1 || e.Removal() {
		return e
	}
	for _, at := range e.targets() {
		if !s.owned.Contains(at) {
			return e
		}
	}
	for _, shard := range s.shards {
		if next := shard.Range.High.Next(); !s.owned.Contains(next) {
			e.owed = e.owed.with(e.spare).with(places{next})
			e.spare = places{next}
			break
		}
	}
	return e
}

// lock puts the writes of one record in order.
func (s *Service) lock(t *wire.Task, name overlays.ID) {
	if waiting, held := s.locks[name]; held {
		t.Wait(func(wake func()) { s.locks[name] = append(waiting, wake) })
	} else {
		s.locks[name] = nil
	}
}

func (s *Service) unlock(name overlays.ID) {
	if waiting := s.locks[name]; len(waiting) > 0 {
		s.locks[name] = waiting[1:]
		waiting[0]()
	} else {
		delete(s.locks, name)
	}
}
