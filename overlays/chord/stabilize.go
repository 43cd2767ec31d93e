package chord

import (
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// pushDelay batches changes of the successor list into one update.
const pushDelay = 20 * time.Millisecond

// cession is the range that the present predecessor was given when it joined. It is
// kept so that a repeated notify gets the same answer.
type cession struct {
	after       []byte
	predecessor overlays.Node
}

// pendingPredecessor is a node that takes this one for its successor, though the
// predecessor is nearer. It replaces the predecessor if that turns out to be dead.
type pendingPredecessor struct {
	node  overlays.Node
	since time.Time
}

// stabilize notifies the successor and copies its list. If a nearer node turns
// up, it runs again for that one.
func (c *Chord) stabilize(t *wire.Task) {
	target := c.candidate
	c.candidate = overlays.Node{}
	if !c.usable(target) || !c.nearer(target) {
		if len(c.successors) == 0 {
			return
		}
		target = c.successors[0]
	}
	if c.phase != member {
		return
	}
	reply, err := notify.Call(t, c.env, target.Peer, &Notify{Id: c.id[:]})
	if errors.Is(err, wire.ErrBusy) {
		c.env.After(pushDelay, func() { c.consider(target) })
	}
	if v, ok := viewOf(target.Peer, reply.GetState()); ok && v.node.ID != c.id && c.phase == member {
		c.adoptIfNearer(v)
		c.applyState(v)
	}
}

// applyState applies another node's state, from a reply or an update.
func (c *Chord) applyState(v view) {
	if len(c.successors) > 0 && c.successors[0].Is(v.node) {
		c.follow(v)
	}
	c.consider(v.predecessor)
}

// consider asks n for its list, if it would be a better successor.
func (c *Chord) consider(n overlays.Node) {
	if !c.usable(n) || !c.nearer(n) {
		return
	}
	if c.candidate.IsZero() || n.ID.Between(c.id, c.candidate.ID) {
		c.candidate = n
	}
	c.stabilizer.Kick()
}

// push sends the changed successor list to the predecessor.
func (c *Chord) push() {
	if c.pushing {
		return
	}
	c.pushing = true
	c.env.After(pushDelay, func() {
		c.pushing = false
		c.sendUpdate(c.predecessor)
	})
}

func (c *Chord) sendUpdate(n overlays.Node) {
	if c.phase == member && !n.IsZero() {
		_ = update.Notify(c.env, n.Peer, c.state()) // stabilisation makes up for a lost one
	}
}

func (c *Chord) serveNotify(req wire.Request[*Notify, *NotifyReply]) {
	id, ok := overlays.IDFrom(req.Body.Id)
	if !ok || id == c.id {
		req.Fail(errMalformed)
		return
	}
	n := overlays.Node{ID: id, Peer: req.From}
	c.rectify(n)
	reply := &NotifyReply{State: c.state()}
	if c.predecessor.Is(n) {
		reply.CededAfter, reply.CededPredecessor = c.ceded.after, c.ceded.predecessor.Member()
	}
	req.Reply(reply)
}

// rectify is Zave's rule for a node that notifies this one, and so may be its
// predecessor.
func (c *Chord) rectify(n overlays.Node) {
	former := c.predecessor
	switch {
	case former.Is(n) && former.ID == n.ID:
		c.predecessor = n // with its latest addresses
	case n.ID.Between(c.low, c.id):
		ceded := cession{c.low.Bytes(), former}
		if len(c.successors) == 0 {
			ceded.predecessor = c.Self()
			c.setSuccessors([]overlays.Node{n})
		}
		c.setPredecessor(n)
		c.ceded = ceded
		c.sendUpdate(former)
	case former.IsZero():
		c.setPredecessor(n)
	default:
		if !c.hasPending() || n.ID.Between(c.pending.node.ID, c.id) || n.Is(c.pending.node) {
			c.pending = pendingPredecessor{n, c.env.Now()}
		}
		if !c.checking {
			c.checking = true
			check.Start(c.env, former.Peer, &wire.Empty{}, func(_ *wire.Empty, err error) {
				if c.checking = false; err == nil {
					c.pending = pendingPredecessor{}
				}
			})
		}
	}
}

// hasPending reports whether the pending predecessor is recent and not known to be down.
func (c *Chord) hasPending() bool {
	return c.usable(c.pending.node) && c.env.Now().Sub(c.pending.since) < 2*stabilizePeriod
}

// drop forgets a peer that is dead or has left.
func (c *Chord) drop(p wire.Peer) {
	gone := func(n overlays.Node) bool { return n.Peer.ID == p.ID }
	for row, n := range c.fingers {
		if gone(n) {
			c.fingers[row] = overlays.Node{}
			c.Announce(c.env, overlays.TableChanged)
			c.fingerFiller.Kick()
		}
	}
	if gone(c.pending.node) {
		c.pending = pendingPredecessor{}
	}
	if gone(c.predecessor) {
		c.predecessor = overlays.Node{}
		c.Announce(c.env, overlays.ShardsChanged|overlays.TableChanged)
		if c.hasPending() {
			c.setPredecessor(c.pending.node)
		}
	}
	switch i := slices.IndexFunc(c.successors, gone); {
	case i == 0:
		c.replaceSuccessor()
	case i > 0:
		c.setSuccessors(slices.Delete(slices.Clone(c.successors), i, i+1))
	}
}

func (c *Chord) replaceSuccessor() {
	rest := c.successors[1:]
	if len(rest) == 0 {
		// Stabilisation walks back from any node ahead to the true successor.
		rest = c.known(overlays.Arc(c.successors[0].ID, c.id.Prev()))
		rest = rest[:min(len(rest), maxSuccessors)]
	}
	c.setSuccessors(rest)
	if c.phase != member {
		return
	}
	if len(rest) == 0 {
		c.predecessor, c.low = overlays.Node{}, c.id
		return
	}
	c.stabilizer.Kick()
	// Nodes often die together. If the next is slow to answer too, ask all the
	// rest at once instead of waiting for each in turn.
	c.env.After(time.Second, func() {
		if c.stabilizer.Running() {
			for _, n := range c.successors {
				check.Start(c.env, n.Peer, &wire.Empty{}, func(*wire.Empty, error) {})
			}
		}
	})
}
