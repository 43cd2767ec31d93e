package can

import (
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// busyPause is the wait before an exchange with a busy node is tried again.
const busyPause = 500 * time.Millisecond

// exchange sends n this node's state and applies n's, once the current step has
// ended. Only one exchange with a peer is in flight at a time. If this node's state
// changes meanwhile, another follows, so the peer ends up with the latest.
func (c *CAN) exchange(n overlays.Node) {
	if n.IsZero() || c.exchanging[n.Peer.ID] {
		return
	}
	c.exchanging[n.Peer.ID] = true
	c.env.Later(func() {
		if c.phase != member {
			delete(c.exchanging, n.Peer.ID)
			return
		}
		sent := c.version
		exchange.Start(c.env, n.Peer, c.state(), func(reply *State, err error) {
			delete(c.exchanging, n.Peer.ID)
			switch {
			case c.phase != member:
			case errors.Is(err, wire.ErrBusy) && slices.ContainsFunc(c.known(), n.Is):
				c.env.After(busyPause, func() { c.exchange(n) })
			case errors.Is(err, wire.ErrRefused):
				c.drop(n.Peer)
			case err == nil && c.receiveState(n.Peer, reply) == nil && c.version != sent:
				c.exchange(n)
			}
		})
	})
}

func (c *CAN) serveExchange(req wire.Request[*State, *State]) {
	err := c.receiveState(req.From, req.Body)
	req.Finish(c.state(), err)
}

// receiveState checks and applies a state that a member has sent about itself.
func (c *CAN) receiveState(from wire.Peer, s *State) error {
	v, err := c.viewOf(from, s)
	if err == nil {
		c.applyState(v)
	}
	return err
}

func (c *CAN) applyState(v view) {
	c.setZone(yield(c.zone.Range, c.id, v.node.ID))
	for _, s := range sides {
		c.updateList(s, v)
	}
	c.addNeighbour(v.node, v.zone, overlays.Node{})
	c.consider(v.lists[before], v.lists[after])
}
