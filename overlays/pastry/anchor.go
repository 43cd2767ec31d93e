package pastry

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// pushDelay batches changes of the leaf set into one update.
	pushDelay = 20 * time.Millisecond
	// maxExchanges bounds the exchanges in flight, since other nodes' reports can start
	// them.
	maxExchanges = 4 * maxLeaves
)

// heartbeat checks the anchor above. The one below checks this node, so it needs
// asking only when it has not.
func (p *Pastry) heartbeat() {
	p.expireQuarantine()
	for _, s := range sides {
		h := &p.halves[s]
		if n, ok := h.anchored(); ok && (s == above || h.quiet && !h.heard) {
			p.exchange(n.Peer)
		}
		h.quiet, h.heard = !h.heard, false
	}
}

// exchange sends a peer this node's leaf set, and takes in the peer's.
func (p *Pastry) exchange(who wire.Peer) {
	if p.phase != member || len(p.exchanging) >= maxExchanges || slices.Contains(p.exchanging, who.ID) {
		return
	}
	p.exchanging = append(p.exchanging, who.ID)
	exchange.Start(p.env, who, p.state(), func(reply *State, _ error) {
		p.exchanging = slices.DeleteFunc(p.exchanging, func(id peer.ID) bool { return id == who.ID })
		if v, ok := p.viewOf(who, reply); ok && p.phase == member {
			p.liftQuarantine(who)
			p.applyState(v, true)
		}
	})
}

func (p *Pastry) serveExchange(req wire.Request[*State, *State]) {
	v, ok := p.viewOf(req.From, req.Body)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	p.applyState(v, false)
	req.Reply(p.state())
}

func (p *Pastry) serveUpdate(req wire.Request[*State, *wire.Empty]) {
	if v, ok := p.viewOf(req.From, req.Body); ok {
		p.applyState(v, false)
	}
	req.Reply(&wire.Empty{})
}

// applyState applies another node's state. Only a reply shows that the link works both
// ways, so only a reply makes a new anchor.
func (p *Pastry) applyState(v view, replied bool) {
	// The sender is in step if it and this node are each other's anchors, and its side
	// towards this node is settled. Each then copies its leaves from the other, so the
	// sender knows of no better anchor.
	inStep := false
	for _, s := range sides {
		if n, ok := p.halves[s].anchored(); ok && n.Is(v.Node) {
			if n.ID != v.ID {
				p.dropMoved(v.Node) // it has come back with another ID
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
			p.exchange(v.Peer)
		case anchored && !replied:
			// If the sender looks past the anchor to this node, the anchor may be dead.
			if v.halves[s.opposite()].Anchor == 0 || v.anchoredAt(s.opposite(), p.id) {
				p.exchange(anchor.Peer)
			}
		}
		if inStep {
			continue
		}
		if n, ok := p.nearestIn(v, s, p.frontier(s)); ok {
			p.exchange(n.Peer)
		}
	}
	p.keepClosingGaps()
}

// push sends a changed leaf set to the anchors that copy it.
func (p *Pastry) push() {
	if p.pushing {
		return
	}
	p.pushing = true
	p.env.After(pushDelay, func() {
		p.pushing = false
		for _, s := range sides {
			if n, ok := p.halves[s].anchored(); ok && p.halves[s].stale {
				p.sendUpdate(n)
			}
			p.halves[s].stale = false
		}
	})
}

func (p *Pastry) sendUpdate(n overlays.Node) {
	if p.phase == member {
		_ = update.Notify(p.env, n.Peer, p.state()) // the next heartbeat makes up for a lost one
	}
}
