package chord

import (
	"errors"
	"fmt"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Create implements [overlays.Overlay].
func (c *Chord) Create() {
	c.phase, c.low = member, c.id
	c.Announce(c.env, overlays.ShardsChanged)
}

// Join implements [overlays.Overlay].
func (c *Chord) Join(t *wire.Task, via wire.Peer) error {
	loc, err := c.router.LocateVia(t, via, c.id)
	if err != nil {
		return fmt.Errorf("find this node's place on the ring: %w", err)
	}
	c.phase = entering
	if err := c.enter(t, loc.Owner); err != nil {
		c.phase = outside
		return err
	}
	if !c.predecessor.IsZero() {
		// If this fails, the predecessor learns of this node when it stabilises.
		_, _ = introduce.Call(t, c.env, c.predecessor.Peer, c.state())
	}
	return nil
}

// enter asks the owner of this node's ID to cede a range. If others joined in
// between meanwhile, it walks back to the one that owns the ID now.
func (c *Chord) enter(t *wire.Task, successor overlays.Node) error {
	for range maxHops {
		if successor.ID == c.id {
			return fmt.Errorf("peer %s already stands at %s", successor.Peer, c.id)
		}
		reply, err := notify.Call(t, c.env, successor.Peer, &Notify{Id: c.id[:]})
		if err != nil {
			return fmt.Errorf("ask the successor for a range: %w", err)
		}
		v, ok := viewOf(successor.Peer, reply.State)
		switch {
		case !ok:
			return errMalformed
		case v.predecessor.Is(c.Self()):
			c.phase = member
			c.takeRange(reply)
			c.follow(v)
			return nil
		case v.predecessor.IsZero():
			return errMalformed // a node with no predecessor takes any
		}
		successor = v.predecessor
	}
	return errors.New("too many nodes are joining in the same place")
}

// takeRange starts owning what the successor ceded. If the reply does not say what
// that was, this node owns only its own ID until the predecessor notifies it.
func (c *Chord) takeRange(reply *NotifyReply) {
	c.low, c.predecessor = c.id.Prev(), overlays.Node{}
	if low, ok := overlays.IDFrom(reply.CededAfter); ok && low != c.id {
		c.low = low
	}
	if n, ok := overlays.NodeFrom(reply.CededPredecessor); ok && n.ID == c.low && c.usable(n) {
		c.predecessor = n
	}
	c.Announce(c.env, overlays.ShardsChanged|overlays.TableChanged)
}

// adoptIfNearer takes v's node as the successor if it is nearer than the present
// one, as is a node that has just joined after this one.
func (c *Chord) adoptIfNearer(v view) {
	if c.nearer(v.node) {
		c.follow(v)
	}
}

// Merge implements [overlays.Overlay]. One node that takes a successor in the
// other ring is enough: each displaced predecessor carries the merge one step back.
func (c *Chord) Merge(t *wire.Task, via wire.Peer) error {
	loc, err := c.router.LocateVia(t, via, c.id)
	if err != nil || !c.usable(loc.Owner) {
		return err
	}
	if c.nearer(loc.Owner) {
		c.consider(loc.Owner)
		return nil
	}
	// The owner is no better a successor. But no node of its ring lies between this node
	// and it, so a notify displaces its predecessor, which then finds this node.
	_, err = notify.Call(t, c.env, loc.Owner.Peer, &Notify{Id: c.id[:]})
	return err
}

// Leave implements [overlays.Overlay].
func (c *Chord) Leave(t *wire.Task) {
	if c.phase != member {
		return
	}
	c.phase = outside
	c.Announce(c.env, overlays.ShardsChanged)
	if len(c.successors) == 0 {
		return
	}
	neighbours, state := []overlays.Node{c.successors[0], c.predecessor}, c.state()
	t.All(len(neighbours), func(t *wire.Task, i int) {
		if !neighbours[i].IsZero() {
			// A neighbour that misses this finds the node absent or dead.
			_, _ = leave.Call(t, c.env, neighbours[i].Peer, state)
		}
	})
}

// handleLeave closes the ring behind a neighbour that leaves.
func (c *Chord) handleLeave(v view) {
	if c.predecessor.Is(v.node) && c.usable(v.predecessor) {
		c.pending = pendingPredecessor{v.predecessor, c.env.Now()}
	}
	c.drop(v.node.Peer)
}
