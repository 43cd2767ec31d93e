package can

import (
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// busyPause is how long a node that was busy is left before it is greeted again.
const busyPause = 500 * time.Millisecond

// greet exchanges states with n once the current step has ended. One greeting to a
// peer is under way at a time, and another follows if it has gone out of date, so
// the last word that the peer hears is the truth.
func (c *CAN) greet(n overlays.Node) {
	if n.IsZero() || c.greeting[n.Peer.ID] {
		return
	}
	c.greeting[n.Peer.ID] = true
	c.env.Later(func() {
		if c.phase != member {
			delete(c.greeting, n.Peer.ID)
			return
		}
		sent := c.version
		greet.Start(c.env, n.Peer, c.state(), func(reply *State, err error) {
			delete(c.greeting, n.Peer.ID)
			switch {
			case c.phase != member:
			case errors.Is(err, wire.ErrBusy) && slices.ContainsFunc(c.known(), n.Is):
				c.env.After(busyPause, func() { c.greet(n) })
			case errors.Is(err, wire.ErrRefused):
				c.drop(n.Peer)
			case err == nil && c.hear(n.Peer, reply) == nil && c.version != sent:
				c.greet(n)
			}
		})
	})
}

func (c *CAN) serveGreet(req wire.Request[*State, *State]) {
	err := c.hear(req.From, req.Body)
	req.Finish(c.state(), err)
}

// hear takes in a state that a member has sent itself.
func (c *CAN) hear(from wire.Peer, s *State) error {
	v, err := c.viewOf(from, s)
	if err == nil {
		c.learn(v)
	}
	return err
}

func (c *CAN) learn(v view) {
	c.setZone(yield(c.zone.Range, c.id, v.node.ID))
	for _, s := range sides {
		c.place(s, v)
	}
	c.meet(v.node, v.zone, overlays.Node{})
	c.consider(v.lists[before], v.lists[after])
}
