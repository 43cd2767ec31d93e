package can

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// sweepPeriod is the least time between two checks of the whole table. Two
	// deaths within it set one off.
	sweepPeriod = 10 * time.Second
	// nextInLineTimeout is how long the node behind a dead one has to answer, before
	// those behind it are asked too.
	nextInLineTimeout = time.Second
)

// Leave implements [overlays.Overlay].
func (c *CAN) Leave(t *wire.Task) {
	if c.phase != member {
		return
	}
	c.phase = outside
	c.Announce(c.env, overlays.ShardsChanged)
	// The adjacent nodes take over, and the rest stop sending requests this way.
	nodes := sortedBy(c.known(), overlays.ID.Compare)
	for _, n := range nodes {
		if !c.isAdjacent(n) {
			_ = leave.Notify(c.env, n.Peer, &wire.Empty{}) // one that misses it finds the node absent
		}
	}
	nodes = slices.DeleteFunc(nodes, func(n overlays.Node) bool { return !c.isAdjacent(n) })
	t.All(len(nodes), func(t *wire.Task, i int) {
		_, _ = leave.Call(t, c.env, nodes[i].Peer, &wire.Empty{}) // likewise
	})
}

func (c *CAN) serveLeave(req wire.Request[*wire.Empty, *wire.Empty]) {
	c.drop(req.From)
	req.Reply(&wire.Empty{})
}

// onDown drops a peer that is unreachable or absent. Nodes often die together, and
// finding them one after another would take five seconds each. So a second death
// soon after the first has the whole table checked.
func (c *CAN) onDown(p wire.Peer) {
	known := slices.ContainsFunc(c.known(), overlays.Node{Peer: p}.Is)
	c.drop(p)
	if c.phase != member || !c.env.Down(p) {
		return
	}
	for _, s := range sides {
		if l := &c.lists[s]; !l.agreed {
			c.exchange(l.adjacent()) // it may know of another nearer node than the one that failed
		}
	}
	if !known {
		return
	}
	now := c.env.Now()
	if now.Sub(c.lastDown) < sweepPeriod && now.Sub(c.lastSweep) > sweepPeriod {
		c.lastSweep = now
		c.check(sortedBy(c.known(), overlays.ID.Compare))
	}
	c.lastDown = now
}

func (c *CAN) check(nodes []overlays.Node) {
	for _, n := range nodes {
		c.env.Check(protocol, n.Peer)
	}
}

// drop forgets a peer. Its zone stays without an owner until the nodes on both
// sides of it agree.
func (c *CAN) drop(p wire.Peer) {
	gone := overlays.Node{Peer: p}.Is
	c.cessions = slices.DeleteFunc(c.cessions, func(e cession) bool { return gone(e.to) })
	c.dropNeighbours(func(n neighbour) bool { return gone(n.node) && n.relay.IsZero() || gone(n.relay) })
	c.dropContact(p)
	for _, s := range sides {
		l := &c.lists[s]
		i := slices.IndexFunc(l.nodes, gone)
		if i < 0 {
			continue
		}
		rest := slices.Delete(slices.Clone(l.nodes), i, i+1)
		if len(rest) == 0 {
			// Exchanges walk back from any node to the one that is truly adjacent.
			rest = c.nearest(s, slices.DeleteFunc(c.known(), gone))
		}
		c.setList(s, rest)
		if i == 0 {
			c.env.After(nextInLineTimeout, func() {
				if c.exchanging[l.adjacent().Peer.ID] {
					c.check(l.nodes)
				}
			})
		}
	}
	if c.phase == member && len(c.lists[before].nodes)+len(c.lists[after].nodes) == 0 {
		c.setZone(overlays.Everything())
	}
}
