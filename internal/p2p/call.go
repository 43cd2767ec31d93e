package p2p

import (
	"context"
	"errors"
	"fmt"

	"github.com/waypost/waypost/internal/wire"
)

// maxCallers bounds the functions and tasks that other goroutines have handed to the
// event loop and that have not ended. Each task holds a stack.
const maxCallers = 8192

// ErrClosed is what callers get once the driver has been closed.
var ErrClosed = errors.New("the node is closed")

// Post runs fn on the event loop, soon, without waiting for it. Functions run in the
// order of their posting. The error is [ErrClosed] or [wire.ErrBusy].
func (d *Driver) Post(fn func()) error {
	return d.admitCaller(func() {
		d.callers.Add(-1)
		fn()
	})
}

// Run runs fn on the event loop and waits for it. If it returns an error, fn has not
// run and never will. It must not be called on the event loop.
func (d *Driver) Run(ctx context.Context, fn func()) error {
	turn, done := make(chan struct{}, 1), make(chan struct{})
	turn <- struct{}{}
	if err := ctx.Err(); err != nil {
		return err
	}
	err := d.Post(func() {
		select {
		case <-turn:
			fn()
			close(done)
		default:
		}
	})
	if err != nil {
		return err
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		err = ctx.Err()
	case <-d.stopped:
		err = ErrClosed
	}
	select {
	case <-turn:
		return err
	default:
		<-done
		return nil
	}
}

// Do is [Call] for a task with no result.
func (d *Driver) Do(ctx context.Context, body func(*wire.Task) error) error {
	_, err := Call(ctx, d, func(t *wire.Task) (struct{}, error) { return struct{}{}, body(t) })
	return err
}

// Call runs body as a task and waits for its result. If ctx ends first, a task
// that has begun goes on, so body should pass results by returning them. It must not
// be called on the event loop.
func Call[T any](ctx context.Context, d *Driver, body func(*wire.Task) (T, error)) (T, error) {
	var result, none T
	done := make(chan error, 1)
	task := func(t *wire.Task) {
		err := ctx.Err()
		if err == nil {
			result, err = body(t)
		}
		d.callers.Add(-1)
		done <- err
	}
	if err := d.admitCaller(func() { d.env.Go(task) }); err != nil {
		return none, err
	}
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return none, ctx.Err()
	case <-d.stopped:
		return none, ErrClosed
	}
}

// admitCaller posts a step, which must lower d.callers when its work has ended.
func (d *Driver) admitCaller(step func()) error {
	if d.callers.Add(1) > maxCallers {
		d.callers.Add(-1)
		return fmt.Errorf("this node is %w: %d operations are under way", wire.ErrBusy, maxCallers)
	}
	if !d.post(step) {
		d.callers.Add(-1)
		return ErrClosed
	}
	return nil
}
