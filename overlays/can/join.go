package can

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// joinTimeout is how long a joiner keeps asking while its point changes hands.
	joinTimeout    = 45 * time.Second
	firstJoinPause = 20 * time.Millisecond
	maxJoinPause   = time.Second
	// agreeTimeout is how long a joiner waits for the adjacent nodes to name it.
	agreeTimeout = 15 * time.Second
	// maxSplitNeighbours bounds the neighbours in a split's reply. The joiner seeks the rest.
	maxSplitNeighbours = 64
	// A split's reply is kept for cessionTTL, which outlasts the request's last
	// sending, and at most maxCessions are kept.
	cessionTTL  = 30 * time.Second
	maxCessions = 64
)

// cession is a split that was granted, kept so that a repeated request gets the
// same answer.
type cession struct {
	to    overlays.Node
	reply *SplitReply
}

// Create implements [overlays.Overlay].
func (c *CAN) Create() { c.begin(overlays.Everything()) }

// begin makes this node a member that owns r and knows nobody.
func (c *CAN) begin(r overlays.Range) {
	c.phase = member
	c.zone, c.lists, c.neighbours, c.contacts, c.cessions = zone{}, [2]list{}, nil, nil, nil
	c.setZone(r)
}

// Join implements [overlays.Overlay].
func (c *CAN) Join(t *wire.Task, via wire.Peer) error {
	if c.phase == member {
		return c.Merge(t, via)
	}
	start := c.env.Now()
	for pause := firstJoinPause; ; pause = min(2*pause, maxJoinPause) {
		f, err := c.seek(t, via, c.id)
		if err == nil {
			if err = c.enter(t, f.owner); err == nil {
				break
			}
		} else if wire.Gone(err) {
			return fmt.Errorf("find the owner of this node's point: %w", err)
		}
		if errors.Is(err, wire.ErrRefused) || c.env.Now().Sub(start) > joinTimeout {
			return fmt.Errorf("get a zone: %w", err)
		}
		t.Sleep(c.env.Jitter(pause))
	}
	// Past the limit the node is a member all the same, and the list heals around it.
	c.agreeing.Until(t, agreeTimeout, func() bool { return c.lists[before].agreed && c.lists[after].agreed })
	return nil
}

// enter asks the owner of this node's point to split its zone.
func (c *CAN) enter(t *wire.Task, owner overlays.Node) error {
	c.phase = entering
	reply, err := split.Call(t, c.env, owner.Peer, &Split{Id: c.id[:], Dims: uint32(c.torus)})
	c.phase = outside
	if err != nil {
		return err
	}
	v, err := c.viewOf(owner.Peer, reply.State)
	if err != nil {
		return err
	}
	if !v.zone.Contains(c.id) {
		return errMalformed
	}
	c.begin(yield(v.zone, c.id, v.node.ID))
	nodes := slices.Concat([]overlays.Node{v.node}, v.lists[before], v.lists[after])
	for _, s := range sides {
		c.setList(s, c.nearest(s, nodes))
	}
	c.addNeighbour(v.node, yield(v.zone, v.node.ID, c.id), overlays.Node{})
	for _, m := range reply.Neighbours[:min(len(reply.Neighbours), maxSplitNeighbours)] {
		if n, r, ok := neighbourFrom(m); ok && c.usable(n) {
			c.addNeighbour(n, r, overlays.Node{})
		}
	}
	for _, n := range c.neighbours {
		c.exchange(n.node)
	}
	return nil
}

func (c *CAN) serveSplit(req wire.Request[*Split, *SplitReply]) {
	id, ok := overlays.IDFrom(req.Body.Id)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	if err := c.admissible(id, req.Body.Dims); err != nil {
		req.Fail(err)
		return
	}
	joiner := overlays.Node{ID: id, Peer: req.From}
	if c.zone.Contains(id) {
		req.Reply(c.cede(joiner))
		return
	}
	for _, e := range slices.Backward(c.cessions) {
		if e.to.Is(joiner) && e.to.ID == id && !req.From.Newer(e.to.Peer) {
			req.Reply(e.reply)
			return
		}
	}
	req.Fail(errUnowned)
}

// cede gives a joiner its part of the zone.
func (c *CAN) cede(joiner overlays.Node) *SplitReply {
	c.drop(joiner.Peer) // whatever is known of it is from before it restarted
	reply := &SplitReply{State: c.state()}
	for _, n := range c.neighbours[:min(len(c.neighbours), maxSplitNeighbours)] {
		reply.Neighbours = append(reply.Neighbours, n.message())
	}
	c.cessions = append(c.cessions[max(0, len(c.cessions)+1-maxCessions):], cession{joiner, reply})
	c.env.After(cessionTTL, func() {
		c.cessions = slices.DeleteFunc(c.cessions, func(e cession) bool { return e.reply == reply })
	})

	all := c.zone.Range
	c.setZone(yield(all, c.id, joiner.ID))
	for _, s := range sides {
		if l := &c.lists[s]; c.nearer(s, joiner, l.adjacent()) {
			c.follow(s, joiner, l.nodes)
		}
	}
	c.addNeighbour(joiner, yield(all, joiner.ID, c.id), overlays.Node{})
	return reply
}

// Merge implements [overlays.Overlay]. This node's point is in the zone of a node of
// the other part, which takes it as adjacent. Each node that is displaced carries
// the merge one step along the list.
func (c *CAN) Merge(t *wire.Task, via wire.Peer) error {
	f, err := c.seek(t, via, c.id)
	if err != nil {
		return fmt.Errorf("find the other owner of this node's point: %w", err)
	}
	if c.phase == member && !f.owner.Is(c.Self()) {
		c.exchange(f.owner)
	}
	return nil
}

// checkForSplit merges with a known node, which changes nothing unless the list has
// split into two rings.
func (c *CAN) checkForSplit() {
	if known := c.known(); len(known) > 0 {
		via := known[c.env.Rand().IntN(len(known))].Peer
		c.env.Go(func(t *wire.Task) { _ = c.Merge(t, via) }) // the next period tries again
	}
}
