package waypost

import (
	"context"
	"errors"
	"time"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// leavePatience bounds the hand-over. The other replicas restore whatever it
	// leaves undone.
	leavePatience = 30 * time.Second
	// retirePatience is short because a hand-over never gets past the damage.
	retirePatience = 3 * time.Second
)

// Close hands the node's records over, for at most 30 seconds, and leaves the
// network. Requests in progress fail with [ErrUnavailable].
func (n *Node) Close() error {
	n.closeOnce.Do(func() {
		n.end()
		n.background.Wait()
		n.leave(leavePatience)
		n.closeErr = classify(n.release())
	})
	return n.closeErr
}

// release closes the driver first, because its work uses the host and the store.
func (n *Node) release() (err error) {
	if n.driver != nil {
		err = n.driver.Close()
	}
	if n.ownHost != nil {
		err = errors.Join(err, n.ownHost.Close())
	}
	return errors.Join(err, n.folder.close())
}

func (n *Node) leave(patience time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	err := n.driver.Do(ctx, func(t *wire.Task) error {
		n.stack.Leave(t)
		return nil
	})
	if err != nil {
		log.Warnw("left before every record was handed over", "err", err)
	}
}

// retireOnDamage takes a node whose store has failed out of the network. If it
// stayed, it would fail every write that it is a replica for.
func (n *Node) retireOnDamage() {
	if n.folder.disk == nil {
		return
	}
	select {
	case <-n.folder.disk.Damaged():
		log.Errorw("leaving the network", "err", n.folder.damage())
		n.leave(retirePatience)
		close(n.retired)
	case <-n.life.Done():
	}
}

// Wait returns nil when ctx ends. Before that it returns why the node cannot go
// on: the network refused it, its store is damaged, or it was closed.
func (n *Node) Wait(ctx context.Context) error {
	for settled := n.settled; ; settled = nil {
		select {
		case <-settled:
			if n.failure != nil {
				return n.failure
			}
		case <-n.retired:
			return classify(n.folder.damage())
		case <-n.life.Done():
			return classify(p2p.ErrClosed)
		case <-ctx.Done():
			return nil
		}
	}
}
