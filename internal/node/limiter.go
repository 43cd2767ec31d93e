package node

import (
	"container/list"
	"context"
	"sync/atomic"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// Up to baseWrites may always be in flight, which is enough to fill batches.
	// More are admitted only while the oldest is younger than maxWriteLag. So a burst
	// is served, and lasting overload is refused at once instead of after a long wait.
	baseWrites  = 512
	maxWriteLag = time.Second
	// maxWrites leaves lookups and Status a share of the driver's 8,192 callers.
	maxWrites = 7168
)

var errOverloaded = errkind.Unavailable("this node is %w: over %d writes are waiting for the network. Slow down, and try again", wire.ErrBusy, baseWrites-1)

// writeLimiter is admission control for callers' writes. The event loop could
// wait so long for a lock behind a flood of callers that peers would take the
// node for dead, so the limiter uses only atomics.
type writeLimiter struct {
	count   atomic.Int32
	oldest  atomic.Pointer[time.Time] // the front of running
	running list.List                 // when each write was admitted; belongs to the event loop
}

// admit counts one more write, or refuses it. The caller must later call release.
func (l *writeLimiter) admit(now time.Time) error {
	limit := int32(maxWrites)
	if oldest := l.oldest.Load(); oldest != nil && now.Sub(*oldest) >= maxWriteLag {
		limit = baseWrites
	}
	for count := l.count.Load(); count < limit; count = l.count.Load() {
		if l.count.CompareAndSwap(count, count+1) {
			return nil
		}
	}
	return errOverloaded
}

func (l *writeLimiter) release() { l.count.Add(-1) }

// track follows the age of a write that has begun. Both it and end must be
// called on the event loop.
func (l *writeLimiter) track(admitted time.Time) (end func()) {
	mine := l.running.PushBack(&admitted)
	l.oldest.CompareAndSwap(nil, &admitted)
	return func() {
		l.running.Remove(mine)
		var oldest *time.Time
		if front := l.running.Front(); front != nil {
			oldest = front.Value.(*time.Time)
		}
		l.oldest.Store(oldest)
	}
}

// Write is [Call] for a write, which an overloaded node refuses at once. A write
// keeps running when its caller gives up, so it is counted until it ends.
func Write[T any](ctx context.Context, n *Node, body func(*wire.Task) (T, error)) (none T, err error) {
	admitted := time.Now()
	if err := n.writes.admit(admitted); err != nil {
		return none, err
	}
	// The task may never start, or may start after Call has returned. Whichever of
	// the two sets this first releases the write.
	var taken atomic.Bool
	result, err := Call(ctx, n, func(t *wire.Task) (T, error) {
		if !taken.Swap(true) {
			defer n.writes.release()
		}
		defer n.writes.track(admitted)()
		return body(t)
	})
	if !taken.Swap(true) {
		n.writes.release()
	}
	return result, err
}
