package pastry

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// pushDelay gathers changes of the leaf set into one update.
	pushDelay = 20 * time.Millisecond
	// mendPeriod spaces the attempts to close a gap.
	mendPeriod = time.Second
	// maxAsking bounds the exchanges in flight, which other nodes' word can start.
	maxAsking = 4 * maxLeaves
)

// beat checks the anchor above. The one below checks this node, so it needs
// asking only when it has not.
func (p *Pastry) beat() {
	now, before := p.env.Now(), len(p.shunned)
	maps.DeleteFunc(p.shunned, func(_ peer.ID, s shun) bool { return now.Sub(s.since) > shunFor })
	if len(p.shunned) < before {
		p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
	}
	for _, s := range sides {
		h := &p.halves[s]
		if n, ok := h.anchored(); ok && (s == above || h.quiet && !h.heard) {
			p.ask(n.Peer)
		}
		h.quiet, h.heard = !h.heard, false
	}
}

// ask exchanges leaf sets with a peer.
func (p *Pastry) ask(who wire.Peer) {
	if p.phase != member || len(p.asking) >= maxAsking || slices.Contains(p.asking, who.ID) {
		return
	}
	p.asking = append(p.asking, who.ID)
	exchange.Start(p.env, who, p.state(), func(reply *State, _ error) {
		p.asking = slices.DeleteFunc(p.asking, func(id peer.ID) bool { return id == who.ID })
		if v, ok := p.viewOf(who, reply); ok && p.phase == member {
			p.pardon(who)
			p.hear(v, true)
		}
	})
}

func (p *Pastry) serveExchange(req wire.Request[*State, *State]) {
	v, ok := p.viewOf(req.From, req.Body)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	p.hear(v, false)
	req.Reply(p.state())
}

func (p *Pastry) serveUpdate(req wire.Request[*State, *wire.Empty]) {
	if v, ok := p.viewOf(req.From, req.Body); ok {
		p.hear(v, false)
	}
	req.Reply(&wire.Empty{})
}

// hear takes in another node's state. Only a reply shows that the link works both
// ways, so only a reply makes a new anchor.
func (p *Pastry) hear(v view, replied bool) {
	// A node that is in step with this one has copied its leaves from it on one side,
	// and is copied on the other, so it knows of no better anchor.
	inStep := false
	for _, s := range sides {
		if n, ok := p.halves[s].anchored(); ok && n.Is(v.Node) {
			if n.ID != v.ID {
				p.forget(v.Node) // it has come back in another place
			} else if v.anchoredAt(s.opposite(), p.id) && v.halves[s.opposite()].Settled {
				inStep = true
			}
		}
	}
	for _, s := range sides {
		anchor, anchored := p.halves[s].anchored()
		limit := p.frontier(s)
		better := p.nearer(s, v.ID, limit) || !anchored && v.ID == limit
		switch {
		case anchored && anchor.Is(v.Node), better && replied:
			p.follow(s, v)
		case better:
			p.ask(v.Peer)
		case anchored && !replied:
			// If the sender looks past the anchor to this node, the anchor may be dead.
			if v.halves[s.opposite()].Anchor == 0 || v.anchoredAt(s.opposite(), p.id) {
				p.ask(anchor.Peer)
			}
		}
		if inStep {
			continue
		}
		if n, ok := p.nearest(v, s, p.frontier(s)); ok {
			p.ask(n.Peer)
		}
	}
	p.keepMending()
}

// frontier returns the ID of the anchor, or else of the leaf that is next in line.
func (p *Pastry) frontier(s side) overlays.ID {
	if n, ok := p.halves[s].anchored(); ok {
		return n.ID
	}
	if hopes := p.hopes(s); len(hopes) > 0 {
		return hopes[0].ID
	}
	return p.id
}

// hopes returns the leaves that would be better anchors if they answered.
func (p *Pastry) hopes(s side) (nodes []overlays.Node) {
	h := &p.halves[s]
	for i, l := range h.leaves {
		if i == h.anchor {
			break
		}
		if !p.lost(l.Node) {
			nodes = append(nodes, l.Node)
		}
	}
	return nodes
}

// keepMending goes on asking for as long as a side is open. Nodes often die
// together, so it asks every hope at once instead of waiting for each in turn.
func (p *Pastry) keepMending() {
	open := func(s side) bool { return !p.halves[s].settled() || len(p.hopes(s)) > 0 }
	if p.mending || p.phase != member || p.alone() || !open(below) && !open(above) {
		return
	}
	p.mending = true
	p.env.After(mendPeriod, func() {
		p.mending = false
		for _, s := range sides {
			for _, n := range p.hopes(s) {
				p.ask(n.Peer)
			}
			if n, ok := p.halves[s].anchored(); ok && open(s) {
				p.ask(n.Peer)
			}
		}
		p.keepMending()
	})
}

func (p *Pastry) push() {
	if p.pushing {
		return
	}
	p.pushing = true
	p.env.After(pushDelay, func() {
		p.pushing = false
		for _, s := range sides {
			if n, ok := p.halves[s].anchored(); ok && p.halves[s].stale {
				p.tell(n)
			}
			p.halves[s].stale = false
		}
	})
}

func (p *Pastry) tell(n overlays.Node) {
	if p.phase == member {
		_ = update.Notify(p.env, n.Peer, p.state()) // the next beat makes up for a lost one
	}
}

// drop stops using a peer that is dead, out of reach or not a member. It stays a
// leaf until the anchor no longer names it.
func (p *Pastry) drop(who wire.Peer) {
	p.shunned[who.ID] = shun{who, p.env.Now()}
	p.announceLeaf(who)
	if p.evict(who) {
		p.stir()
	}
	for _, s := range sides {
		if n, ok := p.halves[s].anchored(); ok && n.Peer.ID == who.ID {
			p.halves[s].anchor = noAnchor
		}
	}
	p.seek()
}

// forget removes the leaves that put n's peer anywhere but at n's ID.
func (p *Pastry) forget(n overlays.Node) {
	p.evict(n.Peer)
	for _, s := range sides {
		h := &p.halves[s]
		h.leaves = slices.DeleteFunc(h.leaves, func(l leaf) bool { return l.Is(n) && l.ID != n.ID })
		h.anchor = noAnchor
	}
	p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
	p.seek()
}

// seek looks for an anchor on each side that has none. When the leaves have run
// out it starts from the nearest nodes in the table, and walks back from there.
func (p *Pastry) seek() {
	if p.phase != member {
		return
	}
	for _, s := range sides {
		h := &p.halves[s]
		if h.anchor != noAnchor {
			continue
		}
		if len(p.hopes(s)) == 0 {
			h.leaves = p.guess(s)
			p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
		}
		if len(h.leaves) == 0 {
			p.standAlone()
			return
		}
		p.ask(p.hopes(s)[0].Peer)
	}
	p.keepMending()
}

func (p *Pastry) guess(s side) []leaf {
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

// clockwise sorts nodes round the ring from start, and removes repeats.
func clockwise(start overlays.ID, nodes []overlays.Node) []overlays.Node {
	slices.SortStableFunc(nodes, func(a, b overlays.Node) int { return a.ID.Sub(start).Compare(b.ID.Sub(start)) })
	return slices.CompactFunc(nodes, func(a, b overlays.Node) bool { return a.ID == b.ID })
}
