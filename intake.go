package waypost

import (
	"container/list"
	"context"
	"sync/atomic"
	"time"

	"github.com/waypost/waypost/internal/errkind"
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

// intake decides whether a node takes one more write from its callers. It has no
// lock: behind a flood of callers, the protocols' owner would wait for it long
// enough to be taken for dead.
type intake struct {
	count   atomic.Int32
	oldest  atomic.Pointer[time.Time] // the front of running
	running list.List                 // when each was admitted; only the owner may touch it
}

// admit counts a write in, until it calls leave.
func (in *intake) admit(now time.Time) error {
	limit := int32(maxWrites)
	if oldest := in.oldest.Load(); oldest != nil && now.Sub(*oldest) >= writeLag {
		limit = calmWrites
	}
	for count := in.count.Load(); count < limit; count = in.count.Load() {
		if in.count.CompareAndSwap(count, count+1) {
			return nil
		}
	}
	return errBehind
}

var errBehind = errkind.Unavailable("this node is %w: over %d writes are waiting for the network. Slow down, and try again", wire.ErrBusy, calmWrites-1)

func (in *intake) leave() { in.count.Add(-1) }

// track follows the age of a write that has begun. Only the owner may call it, or end.
func (in *intake) track(admitted time.Time) (end func()) {
	mine := in.running.PushBack(&admitted)
	in.oldest.CompareAndSwap(nil, &admitted)
	return func() {
		in.running.Remove(mine)
		var oldest *time.Time
		if front := in.running.Front(); front != nil {
			oldest = front.Value.(*time.Time)
		}
		in.oldest.Store(oldest)
	}
}

// callIfRoom is [call] for a write. One whose caller gives up goes on, and so
// keeps its place until it ends.
func callIfRoom[T any](ctx context.Context, n *Node, body func(*wire.Task) (T, error)) (none T, err error) {
	admitted := time.Now()
	if err := n.intake.admit(admitted); err != nil {
		return none, err
	}
	var claimed atomic.Bool // by whichever of the two is to call leave
	result, err := call(ctx, n, func(t *wire.Task) (T, error) {
		if !claimed.Swap(true) {
			defer n.intake.leave()
		}
		defer n.intake.track(admitted)()
		return body(t)
	})
	if !claimed.Swap(true) {
		n.intake.leave()
	}
	return result, err
}
