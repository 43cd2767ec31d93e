package gnls

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/roster"
	"github.com/waypost/waypost/records"
)

// An answer ends, and is marked incomplete, after maxAnswer records or
// maxAnswerPages pages of them.
const (
	maxAnswer      = 100_000
	maxAnswerPages = 512
	// maxCachedBytes keeps large answers out of the cache.
	maxCachedBytes = 8 << 10
	// catchUpTries is how often an owner is asked whose answer is older than one that was shown.
	catchUpTries = 5
)

// Answer is the result of a lookup. With no records, it means "not found" if it
// is complete, and "could not tell" if not.
type Answer struct {
	Records []records.Record // the latest written first
	// Complete says that no other record has the key.
	Complete bool
	// Missing are some unreachable members that may hold more, if that is why it is not complete.
	Missing []peer.ID
	Hops    int
	Via     Via
}

// Via says where an answer came from.
type Via string

// The sources of an answer.
const (
	ViaOwner   Via = "owner"
	ViaReplica Via = "replica"
	ViaSearch  Via = "search"
	ViaCache   Via = "cache"
	ViaMirror  Via = "mirror"
)

// rawAnswer is an Answer whose records have yet to be filtered for the user.
type rawAnswer struct {
	Answer
	rows        []storage.Row
	behind      bool // it is older than what this node has seen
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

// get asks the owner of a place. If the owner has nothing and is not sure, it searches,
// unless the owner has done so already and waits for missing members.
func (s *Service) get(t *wire.Task, at overlays.ID, match func(storage.Row) bool) (Answer, error) {
	if cached := s.answers[at]; s.env.Now().Before(cached.cachedUntil) && !slices.ContainsFunc(cached.rows, s.seen.outdates) {
		cached.Hops, cached.Via = 0, ViaCache
		if answer := s.show(cached, match); len(answer.Records) > 0 {
			return answer, nil
		}
	}
	found, err := s.askUntilCurrent(t, at)
	if err != nil {
		return Answer{}, fmt.Errorf("look the key up: %w", err)
	}
	answer := s.show(found, match)
	if len(answer.Records) == 0 && !found.Complete && len(found.Missing) == 0 {
		found.rows, found.Complete, found.Missing = s.searcher.search(t, at, func(r storage.Row) bool { return match(r) && s.visible(r) })
		found.Complete, found.Via = found.Complete && !found.behind, ViaSearch
		answer = s.show(found, match)
	}
	if found.behind && len(found.Missing) == 0 && s.config.Roster != nil {
		answer.Missing = s.config.Roster.Summary().Named
	}
	for _, r := range found.rows {
		s.seen.add(r)
	}
	s.remember(at, found)
	return answer, nil
}

// askUntilCurrent gives an owner a moment to catch up with what this node has seen, as when
// a write has reached one key and not yet another. If it does not, its answer is incomplete.
func (s *Service) askUntilCurrent(t *wire.Task, at overlays.ID) (found rawAnswer, err error) {
	for try := range catchUpTries {
		if try > 1 {
			t.Sleep(firstRetry << (try - 1))
		}
		if err = s.retry(t, func() (err error) {
			found, err = s.ask(t, at)
			return err
		}); err != nil {
			break
		}
		if found.behind = found.behind || slices.ContainsFunc(found.rows, s.seen.outdates); !found.behind || !found.Complete {
			break
		}
		found.Complete = false
	}
	return found, err
}

// ask gets the owner's records at a place.
func (s *Service) ask(t *wire.Task, at overlays.ID) (rawAnswer, error) {
	found, asked := rawAnswer{Answer: Answer{Complete: true, Via: ViaOwner}}, 0
	err := storage.Pages(storage.Key{}, func(from storage.Key) ([]byte, error) {
		req := s.seen.request(at)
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
		found.behind, found.Missing = found.behind || reply.Behind, roster.IDsFrom(reply.Missing)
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
	return !r.Removal() && !r.Expired(s.env.NetworkTime()) && r.Trusted(s.config.Trust)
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
