package waypost

import (
	"container/list"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// Up to calmWrites may always be under way, which is enough to fill batches.
	// More are let in only while the oldest is younger than writeLag, so a burst is
	// served, and a lasting excess is refused at once instead of after a long wait.
	calmWrites = 512
	writeLag   = time.Second
	// maxWrites leaves lookups and Status a share of the driver's 8,192 callers.
	maxWrites = 7168
)

// intake decides whether a node takes one more write from its callers.
type intake struct {
	mu    sync.Mutex
	began list.List // of each write under way, oldest first
}

// enter admits a write, which must call leave once it has ended.
func (in *intake) enter(now time.Time) (leave func(), err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if count := in.began.Len(); count >= maxWrites || count >= calmWrites && now.Sub(in.began.Front().Value.(time.Time)) >= writeLag {
		return nil, unavailable("this node is %w: %d writes are waiting for the network. Slow down, and try again", wire.ErrBusy, count)
	}
	mine := in.began.PushBack(now)
	return func() {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.began.Remove(mine)
	}, nil
}

// callIfRoom is [call] for a write. One whose caller gives up goes on, and so
// keeps its place until it ends.
func callIfRoom[T any](ctx context.Context, n *Node, body func(*wire.Task) (T, error)) (none T, err error) {
	leave, err := n.intake.enter(time.Now())
	if err != nil {
		return none, err
	}
	var begun atomic.Bool
	result, err := call(ctx, n, func(t *wire.Task) (T, error) {
		begun.Store(true)
		defer leave()
		return body(t)
	})
	if !begun.Load() {
		leave() // a second call does nothing
	}
	return result, err
}
