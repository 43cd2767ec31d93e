package mirror

import (
	"cmp"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
	"github.com/waypost/waypost/records"
)

// rewind is how much further a watcher goes back when it turns to another mirror than the last one had
// every change. The other may have learnt of a change that much sooner.
const rewind = 2 * time.Second

// Event says what happened to a record.
type Event string

// The events.
const (
	Added   Event = "added"
	Changed Event = "changed"
	Removed Event = "removed"
	Expired Event = "expired"
)

// Change is one event. The record of a removal is the one that was removed.
type Change struct {
	Event  Event
	Record records.Record
	Writer peer.ID
	Time   time.Time
}

// Cursor is how far a watcher has read. A mirror keeps nothing for it, so it may be as slow as it likes.
type Cursor struct {
	filter gnls.Filter
	mirror wire.Peer // zero for this node's scratch mirror
	next   []byte
	// began is from when on it watches. The others are as in a ChangesReply.
	began, gapsUntil, wholeUntil int64
}

// Page is what a watcher is told next, and where it goes on.
type Page struct {
	// Missed comes before the changes.
	Missed  []Interval
	Changes []Change
	Cursor  Cursor
}

// Watch returns a page with no changes, from whose cursor on none can be missed. That is now, unless
// since is set. It must come after [Service.BeginWatch].
func (s *Service) Watch(t *wire.Task, f gnls.Filter, since time.Time) (Page, error) {
	if since.IsZero() {
		return s.attach(t, Cursor{filter: f})
	}
	if len(s.mirrors()) == 0 {
		return Page{}, s.whyNoMirror()
	}
	return s.attach(t, Cursor{filter: f, next: index.MomentAt(since.UnixMicro())})
}

// attach turns to the nearest mirror, and to a scratch mirror if there is none.
func (s *Service) attach(t *wire.Task, c Cursor) (Page, error) {
	req := &ChangesRequest{Filter: c.filter.Request(), From: c.next, First: true, Written: s.written()}
	reply, asked, err := askNearest(t, s, changesMethod, req, historyStagger)
	for errors.Is(err, wire.ErrRefused) && s.own != nil && !s.own.note.Filled && s.watchers > 0 {
		reply, asked, err = askNearest(t, s, changesMethod, req, historyStagger) // each try waits for it
	}
	if err != nil && s.joined() && s.own == nil {
		var m *mirror
		if m, err = s.openScratch(t); err == nil {
			reply, err = m.serveChanges(t, req)
		}
	}
	at, _ := index.TimeOf(reply.GetNext())
	c = Cursor{filter: c.filter, mirror: asked, next: reply.GetNext(), began: cmp.Or(c.began, at), gapsUntil: reply.GetGapsUntil(), wholeUntil: at}
	return Page{Missed: intervalsOf(reply.GetGaps()), Cursor: c}, err
}

// Changes waits some seconds for the changes after a cursor. The page may be empty.
func (s *Service) Changes(t *wire.Task, c Cursor) (page Page, err error) {
	req := &ChangesRequest{Filter: c.filter.Request(), From: c.next, GapsAfter: c.gapsUntil}
	reply, from := new(ChangesReply), c.mirror
	switch {
	case !c.mirror.IsZero():
		reply, err = changesMethod.Call(t, s.env, c.mirror, req)
	case s.scratch.mirror != nil:
		from = s.env.Self()
		reply, err = s.scratch.mirror.serveChanges(t, req)
	default:
		err = errClosed
	}
	at, _ := index.TimeOf(c.next)
	if _, ok := index.TimeOf(reply.GetNext()); err != nil || !ok {
		t.Sleep(retryPause)
		c.next = index.MomentAt(max(min(at, c.wholeUntil)-rewind.Microseconds(), c.began))
		return s.attach(t, c)
	}
	c.next, c.gapsUntil, c.wholeUntil = reply.Next, reply.GapsUntil, reply.WholeUntil
	page = Page{Missed: intervalsOf(reply.Gaps), Cursor: c}
	o := s.opener(from)
	t.Work(func() {
		for _, sent := range reply.Changes {
			if change, ok := s.changeFrom(o, sent); ok {
				page.Changes = append(page.Changes, change)
			}
		}
	})
	return page, nil
}

func (s *Service) changeFrom(o opener, sent *ChangesReply_Change) (Change, bool) {
	r, ok := o.open(sent.Version)
	if !ok || !r.Trusted(s.config.Trust) {
		return Change{}, false
	}
	c := Change{Event: Added, Writer: r.Writer(), Time: timeOf(sent.Time)}
	switch {
	case sent.Expired:
		c.Event = Expired
	case r.Removal():
		if c.Event = Removed; sent.Before != nil {
			if before, ok := o.open(sent.Before); ok && before.Name == r.Name {
				r = before
			}
		}
	case sent.Replaces:
		c.Event = Changed
	}
	c.Record, _ = r.Open() // it was checked with the signature
	return c, true
}
