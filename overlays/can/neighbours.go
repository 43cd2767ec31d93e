package can

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxNeighbours is far above the few dozen that random IDs give a zone.
	maxNeighbours = 1024
	// A gap in the border is left for firstRepairPause, since its new owner is
	// probably about to send its state. The pause doubles while nothing is found.
	firstRepairPause = 200 * time.Millisecond
	maxRepairPause   = 3 * time.Second
	// maxGaps bounds the searches of one round.
	maxGaps = 16
	// relayTTL is how long a zone is believed without being confirmed, if its owner is
	// reached through a relay.
	relayTTL = 30 * time.Second
)

// neighbour is a node whose zone abuts this one's, or that is adjacent in the list.
type neighbour struct {
	node  overlays.Node
	zone  zone
	abuts bool
	heard time.Time
	// relay is set if the node is alive but cannot be reached from here. The relay is
	// adjacent to that node, so it knows the zone and passes requests on to it.
	relay overlays.Node
}

func (n neighbour) message() *Neighbour {
	return &Neighbour{Member: n.node.Member(), Zone: n.zone.Span()}
}

func neighbourFrom(m *Neighbour) (overlays.Node, overlays.Range, bool) {
	n, okNode := overlays.NodeFrom(m.GetMember())
	r, okZone := zoneFrom(m.GetZone(), n.ID)
	return n, r, okNode && okZone
}

// setZone changes the zone, and tells everybody who bordered on the old one.
func (c *CAN) setZone(r overlays.Range) {
	if c.zone.boxes != nil && r == c.zone.Range {
		return
	}
	c.zone = c.torus.zone(r)
	c.version++
	for i := range c.neighbours {
		n := &c.neighbours[i]
		n.abuts = c.zone.abuts(n.zone)
		c.exchange(n.node)
	}
	c.prune()
	c.repairer.Kick()
	c.Announce(c.env, overlays.ShardsChanged|overlays.TableChanged)
}

// addNeighbour notes that a node owns r, if that makes it a neighbour.
func (c *CAN) addNeighbour(node overlays.Node, r overlays.Range, relay overlays.Node) {
	n := neighbour{node: node, heard: c.env.Now(), relay: relay}
	if i := slices.IndexFunc(c.neighbours, func(old neighbour) bool { return old.node.Is(node) }); i >= 0 {
		old := &c.neighbours[i]
		if old.zone.Range == r && old.node.ID == node.ID && old.relay.Is(relay) && !node.Peer.Newer(old.node.Peer) {
			old.heard = n.heard
			return
		}
		c.dropNeighbours(func(old neighbour) bool { return old.node.Is(node) })
	}
	for _, other := range c.neighbours {
		if overlap(other.zone.Range, r) {
			c.exchange(other.node) // it has died, or its zone has shrunk
		}
	}
	n.zone = c.torus.zone(r)
	n.abuts = c.zone.abuts(n.zone)
	if (n.abuts || c.isAdjacent(node)) && len(c.neighbours) < maxNeighbours {
		c.neighbours = slices.Insert(c.neighbours, 0, n)
		c.Announce(c.env, overlays.TableChanged)
	}
}

func (c *CAN) prune() {
	c.dropNeighbours(func(n neighbour) bool { return !n.abuts && !c.isAdjacent(n.node) })
}

func (c *CAN) expireRelays() {
	c.dropNeighbours(func(n neighbour) bool { return !n.relay.IsZero() && c.env.Now().Sub(n.heard) > relayTTL })
}

func (c *CAN) dropNeighbours(unwanted func(neighbour) bool) {
	had := len(c.neighbours)
	if c.neighbours = slices.DeleteFunc(c.neighbours, unwanted); len(c.neighbours) < had {
		c.Announce(c.env, overlays.TableChanged)
		c.repairer.Kick()
	}
}

// checkNeighbour exchanges state with the neighbour that has been silent longest.
func (c *CAN) checkNeighbour() {
	if len(c.neighbours) > 0 {
		c.exchange(slices.MinFunc(c.neighbours, func(a, b neighbour) int { return a.heard.Compare(b.heard) }).node)
	}
}

// gaps returns a point just across the border in each box that no neighbour covers.
func (c *CAN) gaps() []overlays.ID {
	covered := []overlays.Range{c.zone.Range}
	for _, n := range c.neighbours {
		covered = append(covered, n.zone.Range)
	}
	var points []overlays.ID
	for _, r := range overlays.SetOf(covered...).Complement() {
		for _, theirs := range c.torus.zone(r).boxes {
			if mine := c.zone.facing(theirs); mine != nil {
				points = append(points, c.torus.id(mine.across(theirs)))
			}
		}
	}
	return points
}

// repairNeighbours seeks neighbours until the whole border is covered.
func (c *CAN) repairNeighbours(t *wire.Task) {
	seeking := map[overlays.ID]bool{}
	for pause := firstRepairPause; ; pause = min(2*pause, maxRepairPause) {
		t.Sleep(pause)
		if c.phase != member || len(c.neighbours) >= maxNeighbours {
			return
		}
		gaps := c.gaps()
		if len(gaps) == 0 {
			return
		}
		// The searches are not awaited, so one that meets a dead node holds up no other.
		for _, gap := range gaps {
			if seeking[gap] || len(seeking) >= maxGaps {
				continue
			}
			seeking[gap] = true
			c.env.Go(func(t *wire.Task) {
				defer delete(seeking, gap)
				if f, err := c.seek(t, c.env.Self(), gap); err == nil && c.phase == member && c.addFound(f) {
					pause = firstRepairPause / 2
				}
			})
		}
	}
}

// addFound makes a neighbour of an owner that a search has found, and reports
// whether that is progress: the owner is usable, and no exchange with it was in
// flight already.
func (c *CAN) addFound(f found) bool {
	if f.owner.ID == c.id {
		return false
	}
	tried := c.exchanging[f.owner.Peer.ID]
	c.exchange(f.owner)
	if c.usable(f.owner) {
		return !tried
	}
	if i := slices.IndexFunc(f.adjacent, c.usable); i >= 0 {
		c.addNeighbour(f.owner, f.zone, f.adjacent[i])
	}
	return false
}
