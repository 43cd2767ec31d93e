package gnls

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
	"github.com/waypost/waypost/records"
)

// An answer ends, and is marked incomplete, after maxAnswer records or
// maxAnswerPages pages of them.
const (
	maxAnswer      = 100_000
	maxAnswerPages = 512
	// maxCachedBytes keeps large answers out of the cache.
	maxCachedBytes = 8 << 10
)

// Answer is the result of a lookup. With no records, it means "not found" if it
// is complete, and "could not tell" if not.
type Answer struct {
	Records []records.Record // the latest written first
	// Complete says that no other record has the key.
	Complete bool
	Hops     int
	Via      Via
}

// Via says where an answer came from.
type Via string

// The sources of an answer.
const (
	ViaOwner   Via = "owner"
	ViaReplica Via = "replica"
	ViaSearch  Via = "search"
	ViaCache   Via = "cache"
)

// rawAnswer is an Answer whose records have yet to be filtered for the user.
type rawAnswer struct {
	Answer
	rows        []storage.Row
	cachedUntil time.Time
}

// Get finds the records that have a key.
func (s *Service) Get(t *wire.Task, scope string, key records.Key) (Answer, error) {
	at := Place(scope, key)
	return s.get(t, at, func(r storage.Row) bool { return r.Places.Has(at) })
}

// GetID finds the records that have an id, from any source and publisher.
func (s *Service) GetID(t *wire.Task, scope, id string) (Answer, error) {
	at := storage.Hash(scope, id)
	return s.get(t, at, func(r storage.Row) bool { return r.Home == at })
}

// get asks the owner of a place. If the owner has nothing and is not sure, it searches.
func (s *Service) get(t *wire.Task, at overlays.ID, match func(storage.Row) bool) (Answer, error) {
	if cached := s.answers[at]; s.env.Now().Before(cached.cachedUntil) {
		cached.Hops, cached.Via = 0, ViaCache
		if answer := s.show(cached, match); len(answer.Records) > 0 {
			return answer, nil
		}
	}
	var found rawAnswer
	if err := retry(t, s.env, func() (err error) {
		found, err = s.ask(t, at)
		return err
	}); err != nil {
		return Answer{}, fmt.Errorf("look the key up: %w", err)
	}
	answer := s.show(found, match)
	if len(answer.Records) == 0 && !found.Complete {
		found.rows, found.Complete = s.searcher.search(t, at, func(r storage.Row) bool { return match(r) && s.visible(r) })
		found.Via = ViaSearch
		answer = s.show(found, match)
	}
	s.remember(at, found)
	return answer, nil
}

// ask gets the owner's records at a place.
func (s *Service) ask(t *wire.Task, at overlays.ID) (rawAnswer, error) {
	found, asked := rawAnswer{Answer: Answer{Complete: true, Via: ViaOwner}}, 0
	err := storage.Pages(storage.Key{}, func(from storage.Key) ([]byte, error) {
		req := &LookupRequest{}
		if asked++; asked > 1 {
			req.From = from[:]
		}
		reply, way, err := overlays.Call(t, s.router, lookupMethod, at, req)
		if err != nil {
			return nil, err
		}
		page, genuine := s.open(t, reply.Records)
		found.rows, found.Hops = append(found.rows, page...), max(found.Hops, way.Hops)
		found.Complete = found.Complete && genuine && !reply.Incomplete
		if reply.FromReplica {
			found.Via = ViaReplica
		}
		if len(reply.Next) > 0 && (len(found.rows) >= maxAnswer || asked >= maxAnswerPages) {
			found.Complete = false
			return nil, nil
		}
		return reply.Next, nil
	})
	return found, err
}

// open checks a peer's records, and reports whether all were genuine.
func (s *Service) open(t *wire.Task, envelopes []*signed.Envelope) (genuine []storage.Row, all bool) {
	rows := make([]storage.Row, 0, len(envelopes))
	for _, e := range envelopes {
		if r, err := rowAtHome(e); err == nil && r.Full() {
			rows = append(rows, r)
		}
	}
	genuine = s.verifier.keepGenuine(t, rows)
	return genuine, len(genuine) == len(envelopes)
}

func (s *Service) visible(r storage.Row) bool {
	return !r.Removal() && !r.Expired(s.env.Now()) &&
		(len(s.config.Trust) == 0 || slices.Contains(s.config.Trust, signed.Publisher(r.Head.Publisher)))
}

func (s *Service) show(found rawAnswer, match func(storage.Row) bool) Answer {
	found.Records = s.render(found.rows, match)
	slices.SortStableFunc(found.Records, func(a, b records.Record) int { return cmp.Compare(b.Version, a.Version) })
	return found.Answer
}

// render returns the matching records that the user may see.
func (s *Service) render(found []storage.Row, match func(storage.Row) bool) (shown []records.Record) {
	for _, r := range found {
		if match(r) && s.visible(r) {
			if opened, err := r.Open(); err == nil {
				shown = append(shown, opened)
			}
		}
	}
	return shown
}

func (s *Service) remember(at overlays.ID, found rawAnswer) {
	size := 0
	for _, r := range found.rows {
		size += r.Size()
	}
	if s.config.Cache > 0 && size <= maxCachedBytes {
		found.cachedUntil = s.env.Now().Add(s.config.Cache)
		s.answers.put(at, found)
	}
}

// lookups is the owner's side of a lookup, and of a listing.
type lookups struct{ *node }

// serve answers at once in the usual case: the owner is authoritative, and no copy at
// the place is unverified or in the middle of a write.
func (l *lookups) serve(at overlays.ID, req wire.Request[*LookupRequest, *LookupReply]) {
	from, ok := storage.Cursor(req.Body.From)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	if l.is(at, ranges.Authoritative) {
		copies, next, err := l.store.Lookup(at, from)
		if err != nil || !slices.ContainsFunc(copies, func(c storage.LiveRow) bool { return c.Pending }) {
			req.Finish(lookupReplyOf(copies, next), err)
			return
		}
	}
	l.env.Go(func(t *wire.Task) { req.Finish(l.readRepair(t, at, from)) })
}

func lookupReplyOf(copies []storage.LiveRow, next []byte) *LookupReply {
	reply := &LookupReply{Next: next}
	for _, c := range copies {
		reply.Records = append(reply.Records, c.Envelope)
	}
	return reply
}

// readRepair answers after it has made sure of the rows at a place. An owner that is not
// authoritative asks its heirs. A copy that is unverified, or that no heir with a complete
// copy has, is checked with its home.
func (l *lookups) readRepair(t *wire.Task, at overlays.ID, from storage.Key) (_ *LookupReply, err error) {
	heard := heirsAnswer{complete: true}
	authoritative := l.is(at, ranges.Authoritative)
	if !authoritative {
		if heard, err = l.askHeirs(t, at, at[:]); err != nil {
			return nil, err
		}
	}
	copies, _, err := l.store.Lookup(at, from)
	copies = slices.DeleteFunc(copies, func(c storage.LiveRow) bool { return !c.Pending && (authoritative || heard.confirmed[c.Version]) })
	incomplete, hidden := !heard.complete, map[storage.Version]bool{} // has each row that is checked
	t.Each(len(copies), sendWidth, func(t *wire.Task, i int) {
		r, found, failed := l.store.Get(copies[i].Key)
		if found {
			failed = l.outbox.checkWithHome(t, r)
		}
		hidden[r.Version()] = false
		switch {
		case errors.Is(failed, errUnsure):
			incomplete = true
		case errors.Is(failed, wire.ErrRefused):
			// Asking again would not cure a refusal, as from a full disk. Leave the copy
			// out, unless it is the home's own and so the latest.
			incomplete, hidden[r.Version()] = true, !r.IsHome() || !heard.complete
		default:
			err = cmp.Or(err, failed)
		}
	})
	if err != nil || !l.owned.Contains(at) {
		return nil, cmp.Or(err, errMoved)
	}
	copies, next, err := l.store.Lookup(at, from)
	for _, c := range copies {
		if _, checked := hidden[c.Version]; c.Pending && !c.AtHome && !checked && !incomplete {
			return nil, errMoved // it came in while we were checking the others, so the asker must ask again
		}
	}
	reply := lookupReplyOf(slices.DeleteFunc(copies, func(c storage.LiveRow) bool { return hidden[c.Version] }), next)
	reply.Incomplete, reply.FromReplica = incomplete, heard.fetched
	return reply, err
}

// heirsAnswer is what an owner that is not authoritative has learnt about one place.
type heirsAnswer struct {
	complete  bool                     // the owner now has all that belongs there
	confirmed map[storage.Version]bool // the rows that an heir with a complete copy has
	fetched   bool                     // an heir had a row that the owner lacked
}

// askHeirs copies the rows that the heirs hold at a place, or with one row key.
func (l *lookups) askHeirs(t *wire.Task, at overlays.ID, prefix []byte) (_ heirsAnswer, err error) {
	heard := heirsAnswer{complete: l.is(at, ranges.Promoting), confirmed: map[storage.Version]bool{}}
	heirs := l.heirs(only(at))
	t.All(len(heirs), func(t *wire.Task, i int) {
		reply, failed := peekMethod.Call(t, l.env, heirs[i].peer, &PeekRequest{Prefix: prefix})
		if failed != nil {
			if !wire.Gone(failed) {
				err = cmp.Or(err, failed)
			}
			return
		}
		rows := slices.DeleteFunc(l.verifier.genuineRows(t, reply.Copies), func(r storage.Row) bool { return r.Place != at })
		for i, r := range rows {
			if reply.Whole {
				heard.confirmed[r.Version()] = true
			} else {
				rows[i] = r.Unverified()
			}
		}
		rows, failed = l.store.WantedRows(t, rows)
		heard.complete, heard.fetched = heard.complete || reply.Whole, heard.fetched || len(rows) > 0
		failed = cmp.Or(failed, l.antiEntropy.adopt(t, rows))
		err = cmp.Or(err, failed)
	})
	heard.complete = heard.complete || l.is(at, ranges.Authoritative)
	return heard, err
}

func (l *lookups) servePeek(req wire.Request[*PeekRequest, *PeekReply]) {
	prefix := req.Body.Prefix
	if len(prefix) != storage.IDLen && len(prefix) != storage.KeyLen {
		req.Fail(errMalformed)
		return
	}
	rows, all, err := l.store.WithPrefix(prefix)
	req.Finish(&PeekReply{Copies: copiesOf(rows), Whole: all && l.is(overlays.ID(prefix), ranges.Complete...)}, err)
}
