package mirror

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
	"github.com/waypost/waypost/protocols/roster"
)

const (
	// watchWait is how long a mirror holds a watcher's request when there is nothing to say, and
	// expiryPeriod how often it looks meanwhile whether a record has expired.
	watchWait    = 10 * time.Second
	expiryPeriod = 250 * time.Millisecond
	// fillTime is how long a gap may take to be filled from another mirror, before watchers are told of it.
	fillTime = 15 * time.Second
	// healTime is how long two mirrors may still differ once they are in touch again.
	healTime = 30 * time.Second
)

// serveChanges keeps nothing for a watcher, which reads the timeline at its own pace.
func (m *mirror) serveChanges(t *wire.Task, req *ChangesRequest) (reply *ChangesReply, err error) {
	matches, err := filterOf(req.Filter)
	from, ok := index.TimeOf(req.From)
	switch {
	case err != nil || !ok && (!req.First || len(req.From) > 0):
		return nil, cmp.Or(err, errMalformed)
	case req.First:
		if err := m.await(t, req.Written); err != nil {
			return nil, err
		}
		return m.beginChanges(from, ok), nil
	}
	if reply, err = m.awaitChanges(t, req.From, matches); err != nil {
		return nil, err
	}
	reply.GapsUntil = max(req.GapsAfter, m.now()-fillTime.Microseconds())
	reply.WholeUntil = m.follower.heardFromAllUntil()
	var ended []*Gap
	for _, g := range m.note.Gaps {
		if g.To > reply.GapsUntil {
			reply.WholeUntil = min(reply.WholeUntil, g.From)
		} else if g.To > req.GapsAfter && !g.Unconfirmed {
			ended = append(ended, &Gap{From: g.From, To: g.To})
		}
	}
	reply.Gaps = append(reply.Gaps, normalize(ended, 0)...)
	return reply, nil
}

// beginChanges returns where a new watcher starts: at a time in the past, or else now.
func (m *mirror) beginChanges(from int64, inPast bool) *ChangesReply {
	reply := &ChangesReply{GapsUntil: m.now()}
	if !inPast {
		m.watchedFrom = max(m.settled(), m.now())
		reply.Next = index.MomentAt(m.watchedFrom + 1)
		return reply
	}
	begins, after := m.gaps()
	for _, g := range append([]*Gap{{To: begins}}, after...) {
		if g.To > from {
			reply.Gaps = append(reply.Gaps, g.between(max(g.From, from), g.To))
		}
	}
	// The watcher may have got that far at another mirror, which had yet to hear of this side's changes.
	for _, g := range m.note.Apart {
		if g.From < from && from < g.To {
			from = g.From
		}
	}
	reply.Next = index.MomentAt(max(from, m.totals.Horizon))
	return reply
}

// noteApart remembers for how long a home was out of touch, if watchers may have read from it meanwhile.
func (m *mirror) noteApart(h *home) {
	if slices.ContainsFunc(m.peers.Roster.Census().Mirrors, func(other roster.Member) bool { return other.Peer.ID == h.id }) {
		m.note.Apart = normalize(append(m.note.Apart, &Gap{From: h.silentSince, To: m.now() + healTime.Microseconds()}), m.totals.Horizon)
	}
}

func (m *mirror) awaitChanges(t *wire.Task, next []byte, matches func(storage.Row) bool) (*ChangesReply, error) {
	for end := m.env.Now().Add(watchWait); ; m.changed.Wait(t, m.untilNextLook()) {
		var changes []index.Change
		from, until := next, m.settled()
		if err := m.read(t, func() (err error) {
			changes, next, err = m.index.Changes(from, until, storage.PageBytes, matches)
			return err
		}); err != nil {
			return nil, err
		}
		if at, _ := index.TimeOf(from); at < m.totals.Horizon {
			return &ChangesReply{Next: index.MomentAt(m.totals.Horizon), Gaps: []*Gap{{From: at, To: m.totals.Horizon}}}, nil
		}
		reply := &ChangesReply{Next: next}
		for _, c := range changes {
			change := &ChangesReply_Change{Version: versionOf(c.Entry.Row), Replaces: c.Replaces, Expired: c.Expired, Time: c.Time}
			if reply.Changes = append(reply.Changes, change); c.Before != nil {
				change.Before = versionOf(c.Before.Row)
			}
		}
		if at, _ := index.TimeOf(next); len(changes) > 0 || at <= until || !m.env.Now().Before(end) {
			return reply, nil
		}
	}
}

// untilNextLook is short while the last commit's changes may be held back.
func (m *mirror) untilNextLook() time.Duration {
	if m.env.Now().Sub(m.lastCommit) < sortTime {
		return sortTime / 10
	}
	return expiryPeriod
}
