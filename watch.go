package waypost

import (
	"context"
	"sync"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/records"
)

// The values of [Change.Event].
const (
	EventAdded   = string(mirror.Added)
	EventChanged = string(mirror.Changed)
	EventRemoved = string(mirror.Removed)
	EventExpired = string(mirror.Expired)
)

// Change is something that happened to a record. A renewal, which only moves its expiry, is none.
type Change struct {
	Event string `json:"event"`
	// Record is the new one, or the one that was removed or has expired.
	Record records.Record `json:"record"`
	// Writer is as in a [Period].
	Writer string `json:"writer"`
	// Time is when it happened. A watcher that starts again from there misses no later change.
	Time time.Time `json:"time"`
}

// GapError tells a watcher that it may have missed the changes of some time. The watcher still works.
type GapError struct{ Gap }

func (e *GapError) Error() string { return "changes " + e.String() + " may have been missed" }

// Watcher follows the changes to some records. Its methods are safe for concurrent use.
type Watcher struct {
	node   *Node
	turn   chan mirror.Page // holds what is left to tell, while no Next is under way
	closed context.Context
	close  func()
}

// Watch returns a watcher that is told of every change from now on, to a record that fits a filter
// before or after it. If since is set, it first gets those that the history has from then on,
// which needs a mirror in the network. Ctx bounds only this call.
//
// If the node can reach no mirror, it keeps one of its own until its last watcher is closed.
// Watch then waits until that has every record.
func (n *Node) Watch(ctx context.Context, f Filter, since time.Time) (*Watcher, error) {
	if err := f.check(); err != nil {
		return nil, err
	}
	if err := n.checkPast("the time to watch from", since); err != nil {
		return nil, err
	}
	closed, cancel := context.WithCancel(context.Background())
	end := n.core.BeginWatch()
	w := &Watcher{node: n, turn: make(chan mirror.Page, 1), closed: closed, close: sync.OnceFunc(func() { cancel(); end() })}
	page, err := node.Read(ctx, n.core, func(t *wire.Task) (mirror.Page, error) { return n.core.Stack.Mirror.Watch(t, f.forGNLS(), since) })
	if err != nil {
		w.Close()
		return nil, err
	}
	w.turn <- page
	return w, nil
}

// Next waits for the next change. One may come twice, and late if it was made on the other side of a
// partition, but the last that is told of a record is true.
//
// A slow watcher slows nobody, and reads on from the history. If that no longer has all, Next returns a
// [*GapError] once. After the watcher or the node is closed, it fails with [ErrUnavailable].
func (w *Watcher) Next(ctx context.Context) (Change, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(w.closed, cancel)()
	var page mirror.Page
	select {
	case page = <-w.turn:
		defer func() { w.turn <- page }()
	case <-ctx.Done():
		return Change{}, node.Classify(ctx.Err())
	}
	for w.closed.Err() == nil {
		if len(page.Missed) > 0 {
			gap := gapsOf(page.Missed[:1])[0]
			page.Missed = page.Missed[1:]
			return Change{}, &GapError{gap}
		}
		if len(page.Changes) > 0 {
			c := page.Changes[0]
			page.Changes = page.Changes[1:]
			return Change{string(c.Event), c.Record, c.Writer.String(), c.Time}, nil
		}
		cursor := page.Cursor
		next, err := node.Read(ctx, w.node.core, func(t *wire.Task) (mirror.Page, error) { return w.node.core.Stack.Mirror.Changes(t, cursor) })
		if err != nil && w.closed.Err() == nil {
			return Change{}, err
		}
		page = next
	}
	return Change{}, errkind.Unavailable("the watcher is closed")
}

// Close stops the watcher.
func (w *Watcher) Close() { w.close() }
