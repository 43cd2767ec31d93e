package pastry

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// gapRetryPeriod spaces the attempts to close a gap.
const gapRetryPeriod = time.Second

// Leave implements [overlays.Overlay].
func (p *Pastry) Leave(t *wire.Task) {
	if p.phase != member {
		return
	}
	p.phase = outside
	p.Announce(p.env, overlays.ShardsChanged)
	t.All(len(sides), func(t *wire.Task, s int) {
		if n, ok := p.halves[s].anchored(); ok {
			// A neighbour that misses this finds the node absent or dead.
			_, _ = leave.Call(t, p.env, n.Peer, &wire.Empty{})
		}
	})
}

func (p *Pastry) serveLeave(req wire.Request[*wire.Empty, *wire.Empty]) {
	for n := range p.known() {
		if n.Peer.ID == req.From.ID {
			p.drop(req.From)
			break
		}
	}
	req.Reply(&wire.Empty{})
}

// drop stops using a peer that is dead, out of reach or not a member. It stays a
// leaf until the anchor no longer names it.
func (p *Pastry) drop(who wire.Peer) {
	p.quarantine[who.ID] = quarantineEntry{who, p.env.Now()}
	p.announceLeaf(who)
	if p.evict(who) {
		p.countChurn()
	}
	for _, s := range sides {
		if n, ok := p.halves[s].anchored(); ok && n.Peer.ID == who.ID {
			p.halves[s].anchor = noAnchor
		}
	}
	p.findAnchors()
}

// dropMoved removes the leaves that put n's peer anywhere but at n's ID.
func (p *Pastry) dropMoved(n overlays.Node) {
	p.evict(n.Peer)
	for _, s := range sides {
		h := &p.halves[s]
		h.leaves = slices.DeleteFunc(h.leaves, func(l leaf) bool { return l.Is(n) && l.ID != n.ID })
		h.anchor = noAnchor
	}
	p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
	p.findAnchors()
}

// findAnchors looks for one on each side that has none. When the leaves have run
// out it starts from the nearest nodes in the table, and walks back from there.
func (p *Pastry) findAnchors() {
	if p.phase != member {
		return
	}
	for _, s := range sides {
		h := &p.halves[s]
		if h.anchor != noAnchor {
			continue
		}
		if len(p.anchorCandidates(s)) == 0 {
			h.leaves = p.leavesFromTable(s)
			p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
		}
		if len(h.leaves) == 0 {
			p.becomeAlone()
			return
		}
		p.exchange(p.anchorCandidates(s)[0].Peer)
	}
	p.keepClosingGaps()
}

func (p *Pastry) leavesFromTable(s side) []leaf {
	nodes := clockwise(p.id, slices.Collect(p.known()))
	if s == below {
		slices.Reverse(nodes)
	}
	leaves := make([]leaf, min(len(nodes), maxLeaves))
	for i := range leaves {
		leaves[i] = leafOf(nodes[i])
	}
	return leaves
}

// frontier returns the ID of the anchor, or else of the leaf that is next in line.
func (p *Pastry) frontier(s side) overlays.ID {
	if n, ok := p.halves[s].anchored(); ok {
		return n.ID
	}
	if next := p.anchorCandidates(s); len(next) > 0 {
		return next[0].ID
	}
	return p.id
}

// anchorCandidates returns the leaves that would be better anchors if they answered.
func (p *Pastry) anchorCandidates(s side) (nodes []overlays.Node) {
	h := &p.halves[s]
	for i, l := range h.leaves {
		if i == h.anchor {
			break
		}
		if !p.quarantined(l.Node) {
			nodes = append(nodes, l.Node)
		}
	}
	return nodes
}

// keepClosingGaps goes on exchanging state while a side is unsettled, or has a leaf
// nearer than its anchor. Nodes often die together, so it asks all candidates at once
// instead of waiting for each in turn.
func (p *Pastry) keepClosingGaps() {
	open := func(s side) bool { return !p.halves[s].settled() || len(p.anchorCandidates(s)) > 0 }
	if p.closingGaps || p.phase != member || p.alone() || !open(below) && !open(above) {
		return
	}
	p.closingGaps = true
	p.env.After(gapRetryPeriod, func() {
		p.closingGaps = false
		for _, s := range sides {
			for _, n := range p.anchorCandidates(s) {
				p.exchange(n.Peer)
			}
			if n, ok := p.halves[s].anchored(); ok && open(s) {
				p.exchange(n.Peer)
			}
		}
		p.keepClosingGaps()
	})
}
