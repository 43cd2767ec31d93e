package gnls

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// farHeirs is how far along the line a new owner looks for a node that can
	// vouch for its range, since several may have joined side by side.
	farHeirs = 8
	// tipWait is how long an owner waits for a former one to get in touch before it
	// asks the whole network.
	tipWait = 2 * time.Second
	maxTips = 16
)

// acquire makes this node whole in what it owns. A new owner may have missed
// writes, so it cannot call a miss final until it has compared ranges with the
// other replicas.
func (s *Service) acquire(t *wire.Task) error {
	if err := s.inherit(t, s.owned.Minus(s.compared)); err != nil {
		return err
	}
	missing := func() overlays.Set { return s.compared.Minus(s.whole) }
	alone := len(s.overlay.Table()) == 0
	if len(missing()) == 0 || s.config.Repair == LazyRepair && !alone {
		return nil
	}
	if !alone {
		if s.changed.Until(t, tipWait, func() bool { return !covers(s.compared, s.owned) || len(missing()) == 0 }) {
			return nil // whatever changed has kicked this chore again
		}
		if err := s.inherit(t, missing()); err != nil || len(missing()) == 0 {
			return err
		}
	}
	s.acquiring = missing()
	if err := s.repair(t, &s.acquiring); err != nil {
		return err
	}
	if s.ready {
		s.waryUntil = s.env.Now().Add(overlays.RouteDeadline)
	}
	s.repaired = s.repaired.Union(s.acquiring)
	s.acquired(s.acquiring)
	return nil
}

// catchUp waits until this owner is whole at a place. Unless it must be repaired,
// it is enough that a former owner has had time to get in touch, and the place has
// been compared. Before that, a copy there may be left from an earlier time as owner.
func (s *Service) catchUp(t *wire.Task, at overlays.ID, repaired bool) bool {
	ended := func() bool { return s.whole.Contains(at) || !s.owned.Contains(at) }
	enough := func() bool { return s.whole.Contains(at) || !repaired && s.compared.Contains(at) }
	s.changed.Until(t, s.stirred.Add(tipWait).Sub(s.env.Now()), ended)
	s.changed.Until(t, patience, func() bool { return enough() || ended() })
	return enough()
}

// inherit compares places with the heirs, and with whoever can vouch for them.
func (s *Service) inherit(t *wire.Task, need overlays.Set) error {
	if len(need) == 0 {
		return nil
	}
	s.acquiring = need
	_, trusted := s.leased()
	trusted = trusted.Intersect(need)

	heirs := s.heirs(need)
	trusted, err := s.learnFrom(t, heirs, trusted, true)
	if rest := need.Minus(trusted); err == nil && len(rest) > 0 {
		others := dutiesOf(s.overlay.Shards(farHeirs), rest)
		for _, p := range s.tips {
			others = addDuty(others, p, rest)
		}
		s.tips = nil
		trusted, err = s.learnFrom(t, others, trusted, false)
	}
	if err == nil {
		// With nobody to vouch for them, copies on this disk may be of any age.
		err = s.doubtAll(t, need.Minus(trusted).Minus(s.compared), anyRow)
	}
	if err != nil {
		return err
	}
	s.compared = s.compared.Union(s.acquiring)
	s.void(s.acquiring)
	if len(s.tips) > 0 && !covers(trusted, need) {
		s.compared = s.compared.Minus(need.Minus(trusted)) // a tip came meanwhile
	}
	s.tips = slices.DeleteFunc(s.tips, func(wire.Peer) bool { return covers(trusted, need) })
	s.acquired(trusted)
	return nil
}

// learnFrom pulls what peers have, and returns trusted with all that they vouch
// for. Peers that are not required may be dead, and matter only where they vouch.
func (s *Service) learnFrom(t *wire.Task, peers []duty, trusted overlays.Set, required bool) (overlays.Set, error) {
	comparisons := make([]comparison, len(peers))
	var err error
	t.All(len(peers), func(t *wire.Task, i int) {
		reply, failed := vouch.Call(t, s.env, peers[i].peer, &Spans{Spans: s.owned.Spans()})
		vouched, _ := overlays.SetFrom(reply.GetSpans())
		comparisons[i] = comparison{peer: peers[i].peer, within: peers[i].places, peerTrusted: vouched.Intersect(peers[i].places)}
		if required {
			err = cmp.Or(err, failed)
		} else {
			comparisons[i].within = comparisons[i].peerTrusted
		}
	})
	// Those that vouch go first, so that what only the others have stands out.
	slices.SortStableFunc(comparisons, func(a, b comparison) int { return min(len(b.peerTrusted), 1) - min(len(a.peerTrusted), 1) })
	for _, c := range comparisons {
		if err == nil && len(c.within) > 0 {
			c.trusted = trusted
			err = s.compare(t, c)
			trusted = trusted.Union(c.peerTrusted)
		}
	}
	return trusted, err
}

func anyRow(row) bool { return true }

// doubtAll puts the copies that pass a test in doubt.
func (s *Service) doubtAll(t *wire.Task, within overlays.Set, test func(row) bool) error {
	if len(within) == 0 {
		return nil
	}
	return pages(func(from slot) (next []byte, err error) {
		var marks []mark
		if err := s.ledger.read(t, func(v view) error {
			next, err = v.scan(within, from, func(r row) (bool, error) {
				if test(r) {
					marks = append(marks, r.mark)
				}
				return len(marks) == pageMarks, nil
			})
			return err
		}); err != nil {
			return nil, err
		}
		return next, s.doubt(t, marks)
	})
}

func (s *Service) acquired(whole overlays.Set) {
	s.whole = s.whole.Union(whole.Intersect(s.acquiring))
	s.compared = s.compared.Union(s.whole)
	s.acquiring = nil
	s.replenisher.kick()
	s.finisher.kick()
	s.progress()
}

// tip notes that a peer was whole in places where this owner is not.
func (s *Service) tip(from wire.Peer, whole overlays.Set) {
	news := whole.Intersect(s.owned).Minus(s.whole)
	if len(news) == 0 {
		return
	}
	if len(s.tips) < maxTips && !slices.ContainsFunc(s.tips, func(p wire.Peer) bool { return p.ID == from.ID }) {
		s.tips = append(s.tips, from)
	}
	s.compared = s.compared.Minus(news)
	s.acquirer.kick()
	s.changed.Raise()
}
