package pastry

import (
	"slices"

	"github.com/waypost/waypost/overlays"
)

// Next implements [overlays.Overlay].
func (p *Pastry) Next(key, from overlays.ID) (overlays.Node, overlays.Step) {
	switch {
	case p.phase == outside:
		return overlays.Node{}, overlays.Absent
	case p.phase == entering:
		return overlays.Node{}, overlays.Wait
	case p.owned().Contains(key):
		return p.Self(), overlays.Here
	}
	// A sender with a longer prefix chose by distance. Going by prefix again could
	// lead back to it.
	digits := p.table.shared(p.id, key)
	if !p.covers(key) && p.table.shared(from, key) <= digits {
		if e := p.table.get(p.table.slotOf(key)); !e.IsZero() {
			return e.Node, overlays.Forward
		}
		if n, ok := p.closest(key, digits); ok {
			return n, overlays.Forward
		}
	}
	if n, ok := p.closest(key, 0); ok {
		return n, overlays.Forward
	}
	// The owner is a neighbour that this node cannot reach. The anchor beyond it
	// either can, or sends the request back to wait until the gap has closed.
	for _, s := range sides {
		if n, ok := p.halves[s].anchored(); ok && p.nearer(s, key, n.ID) && n.ID != from {
			return n, overlays.Forward
		}
	}
	return overlays.Node{}, overlays.Wait
}

// closest returns the known node that is closest to key, among those that are
// closer than this one and share at least so many digits with it.
func (p *Pastry) closest(key overlays.ID, digits int) (best overlays.Node, found bool) {
	least := distance(key, p.id)
	for n := range p.known() {
		d := distance(key, n.ID)
		order := d.Compare(least)
		if (order < 0 || order == 0 && key.Add(d) == n.ID) && p.table.shared(n.ID, key) >= digits {
			best, found, least = n, true, d
		}
	}
	return best, found
}

// distance is the shorter way round the ring.
func distance(a, b overlays.ID) overlays.ID {
	if d := a.Sub(b); d.Bit(0) == 0 {
		return d
	}
	return b.Sub(a)
}

// border returns the first key that is b's and not a's, going clockwise from a.
func border(a, b overlays.ID) overlays.ID { return b.Sub(b.Sub(a).Half()) }

func (p *Pastry) owned() overlays.Range {
	if p.alone() {
		return overlays.Everything()
	}
	return overlays.Range{Low: border(p.halves[below].bound, p.id), High: border(p.id, p.halves[above].bound).Prev()}
}

// reach returns the IDs on one side, and this node's own, among which every
// member is a leaf.
func (p *Pastry) reach(s side) overlays.Range {
	h := &p.halves[s]
	switch {
	case p.alone():
		return overlays.Everything()
	case !h.settled():
		return overlays.Range{Low: p.id, High: p.id}
	case s == below:
		return overlays.Range{Low: h.leaves[len(h.leaves)-1].ID, High: p.id}
	}
	return overlays.Range{Low: p.id, High: h.leaves[len(h.leaves)-1].ID}
}

func (p *Pastry) covers(key overlays.ID) bool {
	return p.reach(below).Contains(key) || p.reach(above).Contains(key)
}

func (p *Pastry) covered() overlays.Set { return overlays.SetOf(p.reach(below), p.reach(above)) }

// Shards implements [overlays.Overlay]. A key's heirs are the next closest nodes.
func (p *Pastry) Shards(heirs int) []overlays.Shard {
	if p.phase != member {
		return nil
	}
	rest := p.owned()
	if heirs <= 0 {
		return []overlays.Shard{{Range: rest}}
	}
	var ring []overlays.Node
	for _, l := range slices.Concat(p.halves[above].leaves, p.halves[below].leaves) {
		if !p.lost(l.Node) {
			ring = append(ring, l.Node)
		}
	}
	ring = clockwise(p.id, ring)
	var shards []overlays.Shard
	for {
		shard := firstShard(rest, ring, heirs)
		shards = append(shards, shard)
		if shard.Range.High == rest.High {
			return shards
		}
		rest.Low = shard.Range.High.Next()
	}
}

// firstShard returns the start of r, up to where its heirs change. They are taken
// from the two ends of ring, which runs clockwise from the owner. The order holds
// until a node above overtakes one below.
func firstShard(r overlays.Range, ring []overlays.Node, heirs int) overlays.Shard {
	shard := overlays.Shard{Range: r}
	for len(ring) > 0 && len(shard.Heirs) < heirs {
		upper, lower := ring[0], ring[len(ring)-1]
		turn := border(lower.ID, upper.ID)
		if len(ring) == 1 || r.Low.Sub(lower.ID).Compare(turn.Sub(lower.ID)) >= 0 {
			shard.Heirs, ring = append(shard.Heirs, upper), ring[1:]
			continue
		}
		shard.Heirs, ring = append(shard.Heirs, lower), ring[:len(ring)-1]
		if shard.Range.Contains(turn) {
			shard.Range.High = turn.Prev()
		}
	}
	return shard
}
