package can

import (
	"slices"
	"time"

	"github.com/waypost/waypost/overlays"
)

// pushDelay batches changes of a list into one notice.
const pushDelay = 20 * time.Millisecond

// side is a direction in split-tree order. The list is closed into a ring, so that
// the first and last nodes also have somebody to agree with.
type side uint8

const (
	before side = iota
	after
)

var sides = [...]side{before, after}

func (s side) opposite() side { return 1 - s }

// compare orders a and b by how far they lie from origin on this side.
func (s side) compare(origin, a, b overlays.ID) int {
	if s == before {
		return origin.Sub(a).Compare(origin.Sub(b))
	}
	return a.Sub(origin).Compare(b.Sub(origin))
}

// list is the nodes on one side of this one.
type list struct {
	nodes   []overlays.Node    // nearest first; replaced, never changed in place
	members []*overlays.Member // the same, as they go into a message
	agreed  bool               // the adjacent node last named this one as adjacent too
	heard   time.Time          // from the adjacent node
	pushing bool
}

// adjacent returns the nearest node, or nobody.
func (l *list) adjacent() overlays.Node {
	if len(l.nodes) == 0 {
		return overlays.Node{}
	}
	return l.nodes[0]
}

func (c *CAN) isAdjacent(n overlays.Node) bool {
	return c.lists[before].adjacent().Is(n) || c.lists[after].adjacent().Is(n)
}

// nearer reports whether n would be a better adjacent node than other.
func (c *CAN) nearer(s side, n, other overlays.Node) bool {
	return other.IsZero() || s.compare(c.id, n.ID, other.ID) < 0
}

// updateList updates one side of the list from a node's own state.
func (c *CAN) updateList(s side, v view) {
	l := &c.lists[s]
	if l.adjacent().Is(v.node) && l.adjacent().ID != v.node.ID {
		c.drop(v.node.Peer) // it has joined again elsewhere
	}
	facing := v.lists[s.opposite()]
	mutual := len(facing) > 0 && facing[0].Is(c.Self()) && facing[0].ID == c.id
	if former := l.adjacent(); !former.Is(v.node) {
		adopt := c.nearer(s, v.node, former)
		if adopt || mutual {
			c.exchange(former) // it is displaced, or the sender takes it for dead
		}
		if !adopt {
			return
		}
	}
	c.follow(s, v.node, v.lists[s])
	l.agreed, l.heard = mutual, c.env.Now()
	if mutual {
		c.grow(s, v.node.ID)
		c.agreeing.Raise()
	}
}

// follow takes n as the adjacent node, and the nodes beyond it as the rest.
func (c *CAN) follow(s side, n overlays.Node, beyond []overlays.Node) {
	nodes := append(make([]overlays.Node, 0, listLength), n)
	for _, next := range beyond {
		// In a small network the list comes round to this node, and ends there.
		if len(nodes) == listLength || !c.nearer(s, nodes[len(nodes)-1], next) {
			break
		}
		if c.usable(next) {
			nodes = append(nodes, next)
		}
	}
	c.setList(s, nodes)
}

// grow takes over the keys that belong to this node, on the way to the adjacent node.
func (c *CAN) grow(s side, adjacent overlays.ID) {
	r, due := c.zone.Range, yield(overlays.Everything(), c.id, adjacent)
	if s == before {
		r.Low = due.Low
	} else {
		r.High = due.High
	}
	c.setZone(r)
}

// consider handles nodes that others have named. Those may be dead, so they do not
// enter the list. It only starts an exchange, on each side, with the nearest that
// would be a better adjacent node.
func (c *CAN) consider(groups ...[]overlays.Node) {
	for _, s := range sides {
		adjacent := c.lists[s].adjacent()
		best := adjacent
		for _, nodes := range groups {
			for _, n := range nodes {
				if c.nearer(s, n, best) && c.usable(n) {
					best = n
				}
			}
		}
		if !best.Is(adjacent) {
			c.exchange(best)
		}
	}
}

// nearest returns the list that nodes make on one side.
func (c *CAN) nearest(s side, nodes []overlays.Node) []overlays.Node {
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(n overlays.Node) bool { return !c.usable(n) })
	nodes = sortedBy(nodes, func(a, b overlays.ID) int { return s.compare(c.id, a, b) })
	return slices.Clone(nodes[:min(len(nodes), listLength)])
}

func (c *CAN) setList(s side, nodes []overlays.Node) {
	l := &c.lists[s]
	same := func(a, b overlays.Node) bool { return a.Is(b) && a.ID == b.ID && !a.Peer.Newer(b.Peer) }
	if slices.EqualFunc(nodes, l.nodes, same) {
		return
	}
	former := l.adjacent()
	l.nodes, l.members = nodes, overlays.Members(nodes)
	if !same(l.adjacent(), former) {
		l.agreed = false
		c.version++
		c.exchange(l.adjacent())
		c.prune()
	}
	c.Announce(c.env, overlays.ShardsChanged|overlays.TableChanged)
	c.push(s)
	c.contactFiller.Kick()
}

// push tells a changed list to the node that copies it.
func (c *CAN) push(s side) {
	l := &c.lists[s]
	if l.pushing {
		return
	}
	l.pushing = true
	c.env.After(pushDelay, func() {
		l.pushing = false
		if n := c.lists[s.opposite()].adjacent(); c.phase == member && !n.IsZero() {
			_ = exchange.Notify(c.env, n.Peer, c.state()) // the next heartbeat makes up for a lost one
		}
	})
}

// heartbeat exchanges state with the next node. The node before does the same for
// this one, and is asked only if it has not.
func (c *CAN) heartbeat() {
	c.exchange(c.lists[after].adjacent())
	if l := &c.lists[before]; !l.agreed || c.env.Now().Sub(l.heard) > heartbeatPeriod*3/2 {
		c.exchange(l.adjacent())
	}
	c.expireRelays()
}
