package mirror

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
	"github.com/waypost/waypost/records"
)

const (
	// fillWait is how long a question about the past waits for a new mirror.
	fillWait = 10 * time.Second
	// maxWritten bounds the asker's own writes that a request has the mirror wait for.
	maxWritten = 64
)

var errFilling = wire.Refuse("the mirror is still being filled: try again shortly")

func filterOf(req *gnls.ListRequest) (func(storage.Row) bool, error) {
	test, err := cmp.Or(req, new(gnls.ListRequest)).Test()
	if err != nil {
		return nil, wire.Refuse(err.Error())
	}
	return test, nil
}

func (m *mirror) serveSelect(t *wire.Task, req *SelectRequest) (*Versions, error) {
	from, ok := storage.Cursor(req.From)
	if !ok {
		return nil, errMalformed
	}
	var rows []storage.Row
	reply, now := new(Versions), m.now()
	var err error
	if by := req.GetByKey(); by != nil {
		key, bad := records.ParseKey(by.Key)
		if bad != nil {
			return nil, errMalformed
		}
		err = m.read(t, func() (err error) {
			rows, reply.Next, err = m.index.Lookup(by.Scope, key, from, now)
			return err
		})
	} else {
		within, test, bad := req.query()
		if bad != nil {
			return nil, bad
		}
		err = m.scan(t, func() (err error) {
			rows, reply.Next, err = m.index.Select(within, from, now, test)
			return err
		})
	}
	reply.Versions = versionsOf(rows)
	return reply, err
}

// query returns the homes to look at, and which of their records are wanted.
func (req *SelectRequest) query() (overlays.Set, func(storage.Row) bool, error) {
	homes, okHomes := overlays.SetFrom(req.GetByHome().GetSpans())
	places, okPlaces := overlays.SetFrom(req.GetByPlace().GetSpans())
	switch {
	case !okHomes || !okPlaces:
		return nil, nil, errMalformed
	case req.GetByPlace() != nil:
		return overlays.Set{overlays.Everything()}, func(r storage.Row) bool { return slices.ContainsFunc(r.Targets(), places.Contains) }, nil
	}
	matches, err := filterOf(req.GetByHome().GetFilter())
	return homes, func(r storage.Row) bool { return !r.Removal() && matches(r) }, err
}

func (m *mirror) serveBelow(t *wire.Task, req *BelowRequest) (*BelowReply, error) {
	key, err := records.ParseKey(req.Key)
	if err != nil {
		return nil, errMalformed
	}
	reply, now := new(BelowReply), m.now()
	return reply, m.read(t, func() (err error) {
		reply.Exists, err = m.index.HasBelow(req.Scope, key, now, func(r storage.Row) bool { return r.Trusted(req.Trust) })
		return err
	})
}

// await waits until the mirror is filled, and for a moment until it is up to date and has the asker's own writes.
func (m *mirror) await(t *wire.Task, written []byte) error {
	versions, ok := storage.VersionsFrom(written)
	if !ok || len(versions) > maxWritten {
		return errMalformed
	}
	if !m.changed.Until(t, fillWait, func() bool { return m.note.Filled }) {
		return errFilling
	}
	end := m.env.Now().Add(maxLag)
	m.changed.Until(t, maxLag, func() bool { return !m.joined() || m.follower.lag(false) == 0 })
	for len(versions) > 0 && m.env.Now().Before(end) {
		clock, v := m.totals.Clock, versions[0]
		if r, _ := m.latest(t, v.Key, 0); r.Stamp.Compare(v.Stamp) >= 0 || m.now()-int64(v.Stamp.Number) > writeTime.Microseconds() {
			versions = versions[1:]
		} else {
			m.changed.Until(t, end.Sub(m.env.Now()), func() bool { return m.totals.Clock != clock })
		}
	}
	return nil
}

// latest is [index.Index.Latest], and takes a record that cannot be read for none.
func (m *mirror) latest(t *wire.Task, record storage.Key, now int64) (r storage.Row, found bool) {
	_ = m.read(t, func() (err error) {
		r, found, err = m.index.Latest(record, now)
		return err
	})
	return r, found
}

// gaps returns what [forUsers] does, with some more gaps than the mirror's own.
func (m *mirror) gaps(more ...index.Interval) (begins int64, after []*Gap) {
	gaps := slices.Concat(m.note.Gaps, m.follower.openGaps(true))
	for i, g := range more {
		if last := len(gaps) - 1; i < maxGaps {
			gaps = append(gaps, &Gap{From: g.From, To: g.To})
		} else {
			gaps[last] = &Gap{From: min(gaps[last].From, g.From), To: max(gaps[last].To, g.To)}
		}
	}
	return forUsers(gaps, m.totals.Horizon)
}

func (m *mirror) serveHistory(t *wire.Task, req *HistoryRequest) (*HistoryReply, error) {
	key, err := records.ParseKey(req.Key)
	if err != nil {
		return nil, errMalformed
	}
	if err := m.await(t, req.Written); err != nil {
		return nil, err
	}
	var h index.History
	if err := m.scan(t, func() (err error) {
		h, err = m.index.History(req.Scope, key, func(p index.Period) bool { return req.At == 0 || p.From() <= req.At && req.At < p.Until })
		return err
	}); err != nil {
		return nil, err
	}
	reply, size := new(HistoryReply), 0
	// A record that is older than the history has replaced versions that it never had.
	begins, _ := m.gaps()
	reply.Begins, reply.Gaps = m.gaps(slices.DeleteFunc(h.Gaps, func(g index.Interval) bool { return g.To <= begins })...)
	for _, p := range h.Periods[min(req.Skip, uint32(len(h.Periods))):] {
		if reply.More = size >= 2*storage.PageBytes; reply.More {
			break
		}
		period := &HistoryReply_Period{Version: versionOf(p.Row), Lost: p.LostTo != nil}
		if p.Until <= m.now() || p.Until != cmp.Or(p.Head.ExpiresMs*1000, index.Never) {
			period.Until = p.Until
		}
		reply.Periods, size = append(reply.Periods, period), size+p.Size()
	}
	return reply, nil
}

func (m *mirror) serveConflicts(t *wire.Task, req *ConflictsRequest) (*ConflictsReply, error) {
	matches, err := filterOf(req.Filter)
	if err == nil {
		err = m.await(t, req.Written)
	}
	if err != nil {
		return nil, err
	}
	var conflicts []index.Conflict
	reply, now := &ConflictsReply{Current: m.follower.lag(true) == 0}, m.now()
	err = m.scan(t, func() (err error) {
		conflicts, reply.Next, err = m.index.Conflicts(req.From, now, func(r storage.Row) bool { return matches(r) && r.Trusted(req.Trust) })
		return err
	})
	for _, c := range conflicts {
		reply.Conflicts = append(reply.Conflicts, &ConflictsReply_Conflict{Address: c.Address, Versions: versionsOf(c.Rows)})
	}
	return reply, err
}
