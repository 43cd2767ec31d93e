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
		if n.Stack.Leave(t); n.Stack.Roster != nil && n.Stack.Roster.Size() > 1 && !n.Stack.HandedOver() {
			log.Infow("no member has confirmed the hand-over, so this node stays on the roster")
		}
		return nil
	})
	if err != nil && !errors.Is(err, p2p.ErrClosed) {
		log.Warnw("left before every record was handed over", "err", err)
	}
}

// retireOnFault takes a node that cannot go on out of the network.
func (n *Node) retireOnFault() {
	select {
	case <-n.dir.Damaged():
		// If it stayed, it would fail every write that it is a replica for.
		n.fault = Classify(n.dir.Damage())
		log.Errorw("leaving the network", "err", n.fault)
		n.leave(retireTimeout)
	case twin := <-n.Driver.Twinned():
		// It says no goodbye, which the members would take for its twin's.
		n.fault = errors.Join(n.explainTwin(twin), n.Driver.Close())
	case <-n.ctx.Done():
		return
	}
	close(n.retired)
}

// Wait returns nil when ctx ends. Before that it returns why the node cannot go
// on: the network refused it, its store is damaged, it is a copy of a running node, or it was closed.
func (n *Node) Wait(ctx context.Context) error {
	for joinDone := n.joinDone; ; joinDone = nil {
		select {
		case <-joinDone:
			if n.joinErr != nil {
				return n.joinErr
			}
		case <-n.retired:
			return n.fault
		case <-n.ctx.Done():
			return Classify(p2p.ErrClosed)
		case <-ctx.Done():
			return nil
		}
	}
}
