package node

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// joinTimeout is how long a request waits for a node that is still joining.
const joinTimeout = 5 * time.Second

// Call runs body as a task on the event loop, once the node has joined. Body
// keeps running if ctx ends first, and would then race with the caller, so it
// must pass its results only by returning them.
func Call[T any](ctx context.Context, n *Node, body func(*wire.Task) (T, error)) (T, error) {
	if err := n.awaitJoin(ctx); err != nil {
		var none T
		return none, err
	}
	result, err := p2p.Call(ctx, n.Driver, body)
	if errors.Is(err, overlays.ErrNotJoined) {
		err = cmp.Or(n.notReady(), err)
	}
	return result, Classify(err)
}

// Read is [Call] for a body that the node's own mirror can serve. It is first tried without
// waiting for the node to join, which takes a while at a site that is cut off.
func Read[T any](ctx context.Context, n *Node, body func(*wire.Task) (T, error)) (T, error) {
	select {
	case <-n.joinDone:
	default:
		if !n.site.keepsMirror() {
			break
		}
		if result, err := p2p.Call(ctx, n.Driver, body); !errors.Is(err, overlays.ErrNotJoined) {
			return result, Classify(err)
		}
	}
	return Call(ctx, n, body)
}

func (n *Node) awaitJoin(ctx context.Context) error {
	if n.ctx.Err() != nil {
		return Classify(p2p.ErrClosed)
	}
	if err := n.dir.Damage(); err != nil {
		return Classify(err)
	}
	select {
	case <-n.retired:
		return errkind.Unavailable("%v", n.fault)
	default:
	}
	select {
	case <-n.joinDone:
		return n.joinErr
	default:
	}
	select {
	case <-n.joinDone:
		return n.joinErr
	case <-ctx.Done():
		return Classify(ctx.Err())
	case <-time.After(joinTimeout):
		return n.notReady()
	}
}

// onLoop runs fn on the event loop, whether or not the node has joined. It needs
// no timeout, because the loop never blocks.
func (n *Node) onLoop(fn func()) error { return n.Driver.Run(context.Background(), fn) }

// Classify gives one of the kinds of [errkind] to an error that has none.
func Classify(err error) error {
	switch {
	case err == nil, errors.Is(err, errkind.ErrNotFound), errors.Is(err, errkind.ErrInvalid), errors.Is(err, errkind.ErrUnavailable):
		return err
	case errors.As(err, new(*p2p.AddrError)):
		return errkind.With(errkind.ErrInvalid, err)
	}
	return errkind.With(errkind.ErrUnavailable, err)
}
