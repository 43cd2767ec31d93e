package node

import (
	"context"
	"errors"
	"time"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// leaveTimeout bounds the hand-over. The other replicas restore whatever it
	// leaves undone.
	leaveTimeout = 30 * time.Second
	// A hand-over from a damaged store stalls at the damage, so it gets less time.
	retireTimeout = 3 * time.Second
)

// Close hands the node's records over and leaves the network.
func (n *Node) Close() error {
	n.closeOnce.Do(func() {
		n.cancel()
		n.background.Wait()
		n.leave(leaveTimeout)
		n.closeErr = Classify(n.release())
	})
	return n.closeErr
}

// release closes all that the node has opened. The driver's work uses the host
// and the store, so the driver goes first.
func (n *Node) release() (err error) {
	if n.Driver != nil {
		err = n.Driver.Close()
	}
	if n.ownHost != nil {
		err = errors.Join(err, n.ownHost.Close())
	}
	return errors.Join(err, n.dir.Close())
}

func (n *Node) leave(timeout time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	err := n.Driver.Do(ctx, func(t *wire.Task) error {
		n.Stack.Leave(t)
		return nil
	})
	if err != nil {
		log.Warnw("left before every record was handed over", "err", err)
	}
}

// retireOnDamage takes a node whose store has failed out of the network. If it
// stayed, it would fail every write that it is a replica for.
func (n *Node) retireOnDamage() {
	select {
	case <-n.dir.Damaged():
		log.Errorw("leaving the network", "err", n.dir.Damage())
		n.leave(retireTimeout)
		close(n.retired)
	case <-n.ctx.Done():
	}
}

// Wait returns nil when ctx ends. Before that it returns why the node cannot go
// on: the network refused it, its store is damaged, or it was closed.
func (n *Node) Wait(ctx context.Context) error {
	for joinDone := n.joinDone; ; joinDone = nil {
		select {
		case <-joinDone:
			if n.joinErr != nil {
				return n.joinErr
			}
		case <-n.retired:
			return Classify(n.dir.Damage())
		case <-n.ctx.Done():
			return Classify(p2p.ErrClosed)
		case <-ctx.Done():
			return nil
		}
	}
}
