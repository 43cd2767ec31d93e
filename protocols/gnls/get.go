package gnls

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
	"github.com/waypost/waypost/records"
)

// An answer ends, and is marked incomplete, after maxAnswer records or
// maxAnswerPages pages of them.
const (
	maxAnswer      = 100_000
	maxAnswerPages = 512
	// maxCached keeps large answers out of the cache.
	maxCached = 8 << 10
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

// finding is an Answer before it is filtered for the user.
type finding struct {
	records  []storage.Row
	complete bool
	hops     int
	via      Via
}

type cachedAnswer struct {
	finding
	until time.Time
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
	if cached, ok := s.answers.get(at); ok && s.env.Now().Before(cached.until) {
		cached.hops, cached.via = 0, ViaCache
		if answer := s.show(cached.finding, match); len(answer.Records) > 0 {
			return answer, nil
		}
	}
	var found finding
	if err := retry(t, s.env, func() (err error) {
		found, err = s.ask(t, at)
		return err
	}); err != nil {
		return Answer{}, fmt.Errorf("look the key up: %w", err)
	}
	answer := s.show(found, match)
	if len(answer.Records) == 0 && !found.complete {
		found.records, found.complete = s.searcher.search(t, at, func(r storage.Row) bool { return match(r) && s.visible(r) })
		found.via = ViaSearch
		answer = s.show(found, match)
	}
	s.remember(at, found)
	return answer, nil
}

// ask gets the owner's records at a place.
func (s *Service) ask(t *wire.Task, at overlays.ID) (finding, error) {
	found, asked := finding{complete: true, via: ViaOwner}, 0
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
		found.records, found.hops = append(found.records, page...), max(found.hops, way.Hops)
		found.complete = found.complete && genuine && !reply.Incomplete
		if reply.FromReplica {
			found.via = ViaReplica
		}
		if len(reply.Next) > 0 && (len(found.records) >= maxAnswer || asked >= maxAnswerPages) {
			found.complete = false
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

func (s *Service) show(found finding, match func(storage.Row) bool) Answer {
	answer := Answer{Records: s.render(found.records, match), Complete: found.complete, Hops: found.hops, Via: found.via}
	slices.SortStableFunc(answer.Records, func(a, b records.Record) int { return cmp.Compare(b.Version, a.Version) })
	return answer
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

func (s *Service) remember(at overlays.ID, found finding) {
	size := 0
	for _, r := range found.records {
		size += r.Size()
	}
	if s.config.Cache > 0 && size <= maxCached {
		s.answers.put(at, cachedAnswer{found, s.env.Now().Add(s.config.Cache)})
	}
}
