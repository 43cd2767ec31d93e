package gnls

import (
	"cmp"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
)

// collectWidth is how many nodes are collected from at a time.
const collectWidth = 8

var errUnanswered = errors.New("some nodes did not answer")

// repair restores places that no replica survives for. It asks every node once
// whether it has a copy, under any key, of a record that belongs there, and then
// collects from those that do. The set may shrink meanwhile.
func (s *Service) repair(t *wire.Task, lost *overlays.Set) error {
	type source struct {
		peer wire.Peer
		from slot
	}
	var sources []source
	payload, err := proto.Marshal(&Spans{Spans: lost.Spans()})
	if err != nil {
		return err
	}
	result := s.tree.Ask(t, broadcast.Query{Kind: collectQuery, Range: overlays.Everything(), Payload: payload}, func(p wire.Peer, answer []byte) {
		if from, ok := cursorFrom(answer); ok {
			sources = append(sources, source{p, from})
		}
	})
	t.Each(len(sources), collectWidth, func(t *wire.Task, i int) {
		failed := pagesFrom(sources[i].from, func(from slot) ([]byte, error) {
			if len(*lost) == 0 {
				return nil, nil
			}
			reply, err := collect.Call(t, s.env, sources[i].peer, &CollectRequest{Spans: lost.Spans(), From: from[:]})
			if err != nil {
				return nil, err
			}
			return reply.Next, s.restore(t, lost, reply.Copies)
		})
		if !wire.Gone(failed) {
			err = cmp.Or(err, failed)
		}
	})
	if !result.Complete {
		return cmp.Or(err, errUnanswered)
	}
	return err
}

// restore stores copies from under other keys at the places being repaired. They
// may be stale, so they are in doubt.
func (s *Service) restore(t *wire.Task, lost *overlays.Set, copies []*Copy) error {
	var entries []entry
	var marks []mark
	for _, c := range copies {
		e, err := entryFrom(c)
		if err != nil || !e.Full() {
			continue
		}
		for _, at := range e.targets() {
			if lost.Contains(at) {
				entries, marks = append(entries, e.at(at).doubted()), append(marks, e.at(at).mark())
			}
		}
	}
	slots, err := s.wanted(t, *lost, marks)
	if err != nil {
		return err
	}
	wanted := make(map[slot]bool, len(slots))
	for _, w := range slots {
		wanted[w] = true
	}
	entries = slices.DeleteFunc(entries, func(e entry) bool { return !wanted[e.slot()] })
	return s.absorb(t, s.sound(t, entries), wire.Peer{})
}

// belonging finds up to budget bytes of copies whose records belong within a set of places.
func (s *Service) belonging(t *wire.Task, within overlays.Set, from slot, budget int, test func(entry) bool) (found []entry, next []byte, err error) {
	err = s.ledger.read(t, func(v view) error {
		next, err = v.scan(everywhere(), from, func(r row) (bool, error) {
			e, err := r.entry()
			if err == nil && e.Full() && slices.ContainsFunc(e.targets(), within.Contains) && test(e) {
				found, budget = append(found, e), budget-e.size()
			}
			return budget <= 0, err
		})
		return err
	})
	return found, next, err
}

func anyEntry(entry) bool { return true }

// answerCollect names the first slot worth collecting, if there is one.
func (s *Service) answerCollect(t *wire.Task, _ wire.Peer, payload []byte) (answer []byte, err error) {
	var query Spans
	if err := proto.Unmarshal(payload, &query); err != nil {
		return nil, errMalformed
	}
	within, ok := overlays.SetFrom(query.Spans)
	if !ok {
		return nil, errMalformed
	}
	err = pages(func(from slot) ([]byte, error) {
		found, next, err := s.belonging(t, within, from, 1, anyEntry)
		if len(found) > 0 {
			answer, next = packSlots([]slot{found[0].slot()}), nil
		}
		return next, err
	})
	return answer, err
}

func (s *Service) serveCollect(t *wire.Task, req *CollectRequest) (*Copies, error) {
	within, okSpans := overlays.SetFrom(req.Spans)
	from, okFrom := cursorFrom(req.From)
	if !okSpans || !okFrom {
		return nil, errMalformed
	}
	found, next, err := s.belonging(t, within, from, pageBytes, anyEntry)
	return &Copies{Copies: copiesOf(found), Next: next}, err
}

func copiesOf(entries []entry) []*Copy {
	copies := make([]*Copy, len(entries))
	for i, e := range entries {
		copies[i] = e.copy()
	}
	return copies
}
