package gnls

import (
	"cmp"
	"time"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// finishPeriod spaces the looks for debts that nobody is paying. It costs no
	// message when there are none.
	finishPeriod = 30 * time.Second
	// finishWidth is how many debts are paid at a time.
	finishWidth = 64
)

// finish pays the debts in this node's own range: writes that a crash or an error
// interrupted, and copies in doubt.
func (s *Service) finish(t *wire.Task) error {
	var failed error
	err := pages(func(from slot) ([]byte, error) {
		slots, next, err := s.debts(t, from)
		t.Each(len(slots), finishWidth, func(t *wire.Task, i int) {
			if _, writing := s.locks[slots[i].name()]; !writing && s.compared.Contains(slots[i].place()) {
				failed = cmp.Or(failed, s.pay(t, slots[i]))
			}
		})
		return next, err
	})
	return cmp.Or(err, failed)
}

// finishStuck also pays the debts in other owners' ranges that have not gone away
// since the last time. Their owner may never have heard of them.
func (s *Service) finishStuck() {
	if len(s.owned) == 0 {
		return
	}
	s.finisher.kick()
	s.env.Go(func(t *wire.Task) {
		slots, _, _ := s.debts(t, slot{}) // the finisher reports a store that cannot be read
		before := s.stuck
		s.stuck = nil
		t.Each(len(slots), finishWidth, func(t *wire.Task, i int) {
			switch at := slots[i]; {
			case s.owned.Contains(at.place()):
			case before[at] && s.pay(t, at) == nil:
			case s.stuck == nil:
				s.stuck = map[slot]bool{at: true}
			default:
				s.stuck[at] = true
			}
		})
	})
}

// debts returns a page of the slots that owe something.
func (s *Service) debts(t *wire.Task, from slot) (slots []slot, next []byte, err error) {
	err = s.ledger.read(t, func(v view) error {
		return v.Scan(store.Pending, from[:], nil, func(key, _ []byte) bool {
			if len(slots) == maxMarks {
				next = append(next, key...)
			} else if len(key) == slotLen {
				slots = append(slots, slot(key))
			}
			return next == nil
		})
	})
	return slots, next, err
}

// pay has a slot's debt paid by the record's home.
func (s *Service) pay(t *wire.Task, at slot) error {
	e, found, err := s.ledger.entry(at)
	if !found || len(e.owed) == 0 {
		return err
	}
	return s.confirm(t, e)
}

// confirm shows one of this node's copies to the record's home. If the home knows
// better, the copy has been replaced by the time this returns.
func (s *Service) confirm(t *wire.Task, e entry) error {
	var tell places
	if e.atHome() && !s.owned.Contains(e.place) {
		tell = e.owed // an owner reads the debt for itself
	}
	current, err := s.bringHome(t, e, tell)
	if err != nil {
		return err
	}
	if current.stamp != e.stamp && (current.Full() || !current.at(e.place).belongs()) {
		return s.absorb(t, []entry{current.at(e.place)}, wire.Peer{})
	}
	s.settle(e.mark(), e.owed)
	return nil
}

// bringHome sends a version that was found somewhere to its home, has places told
// of the highest version, and returns that.
func (s *Service) bringHome(t *wire.Task, e entry, tell places) (entry, error) {
	if !e.Full() {
		return e, nil
	}
	found := e.at(e.home)
	found.owed = tell.without(places{e.home})
	reply, _, err := overlays.Call(t, s.router, write, e.home, &WriteRequest{Found: found.copy()})
	if err != nil || reply.Current == nil {
		return e, err
	}
	var out outcome
	if err := s.gather(t, &out, e, &Outcome{Newer: reply.Current}); err != nil {
		return e, err
	}
	return *out.newer, nil
}
