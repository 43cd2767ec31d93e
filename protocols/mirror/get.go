package mirror

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

const (
	// maxAnswer bounds the records that a lookup takes from a mirror.
	maxAnswer = 100_000
	// maxLookups of owners may be under way. Past that, a mirror's hit does not wait for the owner,
	// since the lookups that a mirror has answered run on until their owners are found dead.
	maxLookups = 4096
)

// Freshness says how long a lookup waits for the owner of a key, where a mirror could answer.
type Freshness uint8

const (
	// Latest waits until the owner has answered, or has failed.
	Latest Freshness = iota
	// Prompt gives the owner two seconds.
	Prompt
	// Recent takes a hit from this node's own mirror while that is up to date, and otherwise gives the owner half a second.
	Recent
)

func (f Freshness) wait() time.Duration {
	return [...]time.Duration{time.Hour, 2 * time.Second, 500 * time.Millisecond}[f]
}

var errEnough = errors.New("the answer is as long as it may be")

// Get finds the records that have a key. A mirror answers when the owner cannot, and such an answer
// is not complete. A mirror's miss counts for nothing, since it may have missed a write.
func (s *Service) Get(t *wire.Task, scope string, key records.Key, fresh Freshness) (gnls.Answer, error) {
	at := gnls.Place(scope, key)
	req := &SelectRequest{Which: &SelectRequest_ByKey_{&SelectRequest_ByKey{Scope: scope, Key: key.String()}}}
	mirrored := func(t *wire.Task) ([]records.Record, bool) {
		return s.lookUp(t, req, at, func(r storage.Row) bool { return r.Places.Has(at) })
	}
	if fresh == Recent && s.own != nil && s.own.fault == nil && s.own.follower.lag(false) == 0 {
		if found, all := mirrored(t); len(found) > 0 && all {
			answer := s.answerOf(found, gnls.Answer{})
			answer.Complete = len(answer.Missing) == 0
			return answer, nil
		}
	}
	return s.fallBack(t, fresh, func(t *wire.Task) (gnls.Answer, error) { return s.peers.Records.Get(t, scope, key) }, mirrored)
}

// GetID is [Service.Get] for the records that have an id, with [Latest].
func (s *Service) GetID(t *wire.Task, scope, id string) (gnls.Answer, error) {
	at := storage.Hash(scope, id)
	req := byHome(overlays.Set{{Low: at, High: at}}, gnls.Filter{Scope: scope})
	return s.fallBack(t, Latest, func(t *wire.Task) (gnls.Answer, error) { return s.peers.Records.GetID(t, scope, id) },
		func(t *wire.Task) ([]records.Record, bool) {
			return s.lookUp(t, req, at, func(r storage.Row) bool { return r.Home == at })
		})
}

func byHome(within overlays.Set, f gnls.Filter) *SelectRequest {
	return &SelectRequest{Which: &SelectRequest_ByHome_{&SelectRequest_ByHome{Spans: within.Spans(), Filter: f.Request()}}}
}

// fallBack asks the owner, and a mirror too if the owner is late or not sure.
func (s *Service) fallBack(t *wire.Task, fresh Freshness, owner func(*wire.Task) (gnls.Answer, error), mirrored func(*wire.Task) ([]records.Record, bool)) (gnls.Answer, error) {
	switch {
	case !s.joined() || s.lookups >= maxLookups && fresh != Latest:
		if found, _ := mirrored(t); len(found) > 0 {
			return s.answerOf(found, gnls.Answer{}), nil
		} else if !s.joined() {
			return gnls.Answer{}, overlays.ErrNotJoined
		}
	case s.own == nil && len(s.peers.Roster.Census().Mirrors) == 0:
		return owner(t)
	}
	var got struct {
		answer                gnls.Answer
		err                   error
		found                 []records.Record
		fromOwner, fromMirror bool
		changed               wire.Signal
	}
	s.lookups++
	s.env.Go(func(t *wire.Task) {
		got.answer, got.err = owner(t)
		got.fromOwner = true
		s.lookups--
		got.changed.Raise()
	})
	// An owner that is rebuilding searches the members' stores, and has yet to collect from a mirror.
	sure := func() bool {
		return got.fromOwner && got.err == nil && got.answer.Complete && (got.answer.Via != gnls.ViaSearch || len(got.answer.Records) > 0)
	}
	if got.changed.Until(t, fresh.wait(), func() bool { return got.fromOwner }); !sure() {
		s.env.Go(func(t *wire.Task) {
			got.found, _ = mirrored(t)
			got.fromMirror = true
			got.changed.Raise()
		})
		got.changed.Until(t, Latest.wait(), func() bool { return sure() || got.fromMirror && (got.fromOwner || len(got.found) > 0) })
	}
	if sure() || len(got.found) == 0 {
		return got.answer, got.err
	}
	return s.answerOf(got.found, got.answer), nil
}

// lookUp returns the nearest mirror's records at a place. It reports whether those are all that the
// mirror has, and all that this node has seen there.
func (s *Service) lookUp(t *wire.Task, req *SelectRequest, at overlays.ID, match func(storage.Row) bool) (found []records.Record, all bool) {
	var rows []storage.Row
	err := s.selectPages(t, req, lookupStagger, func(page []storage.Row) error {
		if rows = append(rows, page...); len(rows) >= maxAnswer {
			return errEnough
		}
		return nil
	})
	if rows, all = slices.DeleteFunc(rows, func(r storage.Row) bool { return !match(r) }), true; s.joined() {
		rows, all = s.gnls.Current(at, rows)
	}
	return s.render(rows), all && err == nil
}

// render returns the records that the user may see now.
func (s *Service) render(rows []storage.Row) (shown []records.Record) {
	for _, r := range rows {
		if !r.Removal() && !r.Expired(s.env.NetworkTime()) && r.Trusted(s.config.Trust) {
			if record, err := r.Open(); err == nil {
				shown = append(shown, record)
			}
		}
	}
	return shown
}

// answerOf adds a mirror's records to what the owner has said, if anything.
func (s *Service) answerOf(found []records.Record, owner gnls.Answer) gnls.Answer {
	all := slices.Concat(found, owner.Records)
	slices.SortStableFunc(all, func(a, b records.Record) int { return cmp.Compare(b.Version, a.Version) })
	had := map[[3]string]bool{}
	answer := gnls.Answer{Via: gnls.ViaMirror, Missing: owner.Missing, Records: slices.DeleteFunc(all, func(r records.Record) bool {
		name := [3]string{r.Publisher, r.Source, r.ID}
		defer func() { had[name] = true }()
		return had[name]
	})}
	if len(answer.Missing) == 0 && s.joined() {
		answer.Missing = s.peers.Roster.Summary().Named
	}
	return answer
}

func (s *Service) selectPages(t *wire.Task, req *SelectRequest, stagger time.Duration, use func([]storage.Row) error) error {
	var last []byte
	return askPages(t, s, selectMethod, req, stagger, func(from wire.Peer, page *Versions) (*SelectRequest, bool, error) {
		if len(page.Next) > 0 && bytes.Compare(page.Next, last) <= 0 {
			return nil, false, errMalformed
		}
		last = page.Next
		return &SelectRequest{Which: req.Which, From: last}, len(last) > 0, use(s.openAll(t, from, page.Versions))
	})
}

// List is [gnls.Service.List], and takes from a mirror what no owner is sure of.
func (s *Service) List(t *wire.Task, f gnls.Filter, page func(*wire.Task, []records.Record) error) (complete bool, err error) {
	rest := func(t *wire.Task, within overlays.Set, use func([]storage.Row) error) error {
		matches, err := f.Request().Test()
		if err != nil {
			return err
		}
		return s.selectPages(t, byHome(within, f), historyStagger, func(rows []storage.Row) error {
			return use(slices.DeleteFunc(rows, func(r storage.Row) bool { return !matches(r) }))
		})
	}
	switch {
	case !s.joined():
		return false, rest(t, overlays.Set{overlays.Everything()}, func(rows []storage.Row) error { return page(t, s.render(rows)) })
	case len(s.mirrors()) == 0:
		return s.peers.Records.List(t, f, page)
	}
	return s.peers.Records.ListWith(t, f, page, rest)
}

// HasBelow reports whether the nearest mirror has a name under a DNS name, or a longer number that
// starts with a phone number. It is false if there is no mirror to ask.
func (s *Service) HasBelow(t *wire.Task, scope string, key records.Key) (bool, error) {
	if len(s.mirrors()) == 0 {
		return false, nil
	}
	reply, _, err := askNearest(t, s, belowMethod, &BelowRequest{Scope: scope, Key: key.String(), Trust: s.config.Trust}, lookupStagger)
	return reply.GetExists(), err
}

// Latest implements [gnls.Mirrors].
func (s *Service) Latest(t *wire.Task, record storage.Key) (storage.Row, bool) {
	if s.own == nil {
		return storage.Row{}, false
	}
	return s.own.latest(t, record, s.now())
}

// Collect implements [gnls.Mirrors].
func (s *Service) Collect(t *wire.Task, places overlays.Set, use func([]storage.Row) error) error {
	if len(s.mirrors()) == 0 {
		return nil
	}
	return s.selectPages(t, &SelectRequest{Which: &SelectRequest_ByPlace_{&SelectRequest_ByPlace{Spans: places.Spans()}}}, historyStagger, use)
}
