package pastry

import (
	"iter"
	"slices"

	"github.com/waypost/waypost/overlays"
)

// side is a way round the ring.
type side uint8

const (
	below side = iota
	above
)

var sides = [...]side{below, above}

func (s side) opposite() side { return 1 - s }

// leaf is a node together with its form in a message, which is passed on as it came.
type leaf struct {
	overlays.Node
	encoded *overlays.Member
}

func leafOf(n overlays.Node) leaf { return leaf{n, n.Member()} }

// leafFrom keeps m, from which n was read, unless it has unknown fields, which could
// be of any size.
func leafFrom(n overlays.Node, m *overlays.Member) leaf {
	if len(m.ProtoReflect().GetUnknown()) > 0 {
		return leafOf(n)
	}
	return leaf{n, m}
}

func (l leaf) same(other leaf) bool {
	return l.encoded == other.encoded || l.ID == other.ID && l.Is(other.Node) && !l.Peer.Newer(other.Peer) && !other.Peer.Newer(l.Peer)
}

// half is one side of the leaf set.
type half struct {
	leaves []leaf // nearest first
	// anchor indexes the nearest leaf that has answered, or is noAnchor. The leaves
	// before it do not answer this node, but the anchor says that they are alive. The
	// leaves after it are copied from the anchor.
	anchor int
	// The range ends halfway to bound. That is the first leaf's ID, except that it
	// stays when the leaf dies, until the next one agrees. Alone, it is the node's own.
	bound overlays.ID
	heard bool // from the anchor, since the last heartbeat
	quiet bool // the anchor was silent in the period before that
	stale bool // the anchor has not been sent a change that concerns it
}

const noAnchor = -1

func (h *half) anchored() (overlays.Node, bool) {
	if h.anchor == noAnchor {
		return overlays.Node{}, false
	}
	return h.leaves[h.anchor].Node, true
}

// settled reports whether the leaves are taken to be all the nodes up to the last.
func (h *half) settled() bool { return h.anchor != noAnchor && h.leaves[0].ID == h.bound }

func (p *Pastry) alone() bool { return len(p.halves[above].leaves) == 0 }

func (p *Pastry) becomeAlone() {
	for _, s := range sides {
		p.halves[s] = half{leaves: make([]leaf, 0, maxLeaves), anchor: noAnchor, bound: p.id}
	}
}

// nearer reports whether a comes before b, going from this node towards s. The
// node's own ID comes last, after a whole turn.
func (p *Pastry) nearer(s side, a, b overlays.ID) bool {
	if s == above {
		return a.Between(p.id, b)
	}
	return a.Between(b, p.id)
}

// known yields the usable leaves and the table's entries, some of them twice.
func (p *Pastry) known() iter.Seq[overlays.Node] {
	return func(yield func(overlays.Node) bool) {
		for _, s := range sides {
			for _, l := range p.halves[s].leaves {
				if !p.quarantined(l.Node) && !yield(l.Node) {
					return
				}
			}
		}
		for _, e := range p.table.from(0) {
			if !yield(e.Node) {
				return
			}
		}
	}
}

// follow takes v's node as the anchor on one side, and copies the leaves from it.
func (p *Pastry) follow(s side, v view) {
	h := &p.halves[s]
	mutual := v.anchoredAt(s.opposite(), p.id)
	leaves := make([]leaf, 0, maxLeaves) // stays on the stack
	add := func(m *overlays.Member, room int, limit overlays.ID) {
		if len(leaves) >= room {
			return
		}
		l, ok := p.readLeaf(h, m)
		if ok && p.nearer(s, l.ID, limit) && (len(leaves) == 0 || p.nearer(s, leaves[len(leaves)-1].ID, l.ID)) {
			leaves = append(leaves, l)
		}
	}
	// The two neighbours of a dead node could each keep it because the other lists it.
	// So copy the leaves in between only from v's own anchor on, leaving out those that
	// do not answer v.
	if facing := v.halves[s.opposite()]; facing.Anchor > 0 && !mutual {
		for _, m := range slices.Backward(facing.Leaves[facing.Anchor-1:]) {
			add(m, maxLeaves-1, v.ID)
		}
	}
	anchor := len(leaves)
	leaves = append(leaves, v.leaf)
	if v.halves[s].Settled {
		for _, m := range v.halves[s].Leaves {
			add(m, maxLeaves, p.id)
		}
	} else {
		for _, l := range h.leaves {
			add(l.encoded, maxLeaves, p.id)
		}
	}

	cutOff := anchor > 0 && !slices.ContainsFunc(leaves[:anchor], func(l leaf) bool { return !p.quarantined(l.Node) })
	bound := h.bound
	if mutual || cutOff || p.nearer(s, leaves[0].ID, bound) {
		bound = leaves[0].ID
	}
	h.heard = true
	p.setHalf(s, leaves, anchor, bound)
}

// setHalf replaces one side of the leaf set, and tells whoever depends on it.
func (p *Pastry) setHalf(s side, leaves []leaf, anchor int, bound overlays.ID) {
	h := &p.halves[s]
	if anchor == h.anchor && bound == h.bound && slices.EqualFunc(leaves, h.leaves, leaf.same) {
		return
	}
	former, had := h.anchored()
	old := append(make([]leaf, 0, maxLeaves), h.leaves...)
	h.leaves, h.anchor, h.bound = append(h.leaves[:0], leaves...), anchor, bound
	if now := leaves[anchor]; !had || !former.Is(now.Node) {
		h.stale = true
		if had {
			p.sendUpdate(former) // so it learns of the node in between, which is how rings merge
		}
	}
	p.halves[s.opposite()].stale = true
	p.push()
	p.compareLeaves(s, old)
	p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
}

// clockwise sorts nodes round the ring from start, and removes repeats.
func clockwise(start overlays.ID, nodes []overlays.Node) []overlays.Node {
	slices.SortStableFunc(nodes, func(a, b overlays.Node) int { return a.ID.Sub(start).Compare(b.ID.Sub(start)) })
	return slices.CompactFunc(nodes, func(a, b overlays.Node) bool { return a.ID == b.ID })
}
