package pastry

import "github.com/waypost/waypost/overlays"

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
	// A sender that shares a longer prefix with the key chose this node by numeric
	// distance. Going by prefix again could lead back to it, so keep to distance.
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
