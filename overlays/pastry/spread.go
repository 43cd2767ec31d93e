package pastry

import (
	"slices"

	"github.com/waypost/waypost/overlays"
)

// Spread implements [overlays.Overlay] by prefix: one node of each slot gets that
// slot. Empty slots go along with a filled one next to them, and so travel to the
// node beside them, whose leaf set shows whether they are really empty. Only a
// range with no known node in it or next to it needs a look-up.
func (p *Pastry) Spread(r overlays.Range) (here bool, branches []overlays.Branch) {
	if r.IsEverything() {
		r = overlays.Everything()
	}
	if p.phase != member || !r.Contains(p.id) {
		return false, p.divide(nil, r)
	}
	if r.Low != p.id {
		branches = p.divide(branches, overlays.Range{Low: r.Low, High: p.id.Prev()})
	}
	if r.High != p.id {
		branches = p.divide(branches, overlays.Range{Low: p.id.Next(), High: r.High})
	}
	return true, branches
}

// divide adds the branches for a range that does not hold this node's ID. Entry
// is the middle, since any node in a range is closer to that than all outside.
func (p *Pastry) divide(branches []overlays.Branch, r overlays.Range) []overlays.Branch {
	nodes := p.delegates(r)
	if len(nodes) == 0 && !p.vacant(r) {
		return append(branches, overlays.Branch{Range: r, Entry: r.Middle()})
	}
	for i, n := range nodes {
		part := r
		if i+1 < len(nodes) {
			r.Low = p.table.block(p.table.slotOf(nodes[i+1].ID)).Low
			part.High = r.Low.Prev()
		}
		branches = append(branches, overlays.Branch{Range: part, Via: n, Entry: part.Middle()})
	}
	return branches
}

// delegates returns one node in r for each slot that has any, in order: the
// table's entry, or else a leaf.
func (p *Pastry) delegates(r overlays.Range) []overlays.Node {
	var nodes []overlays.Node
	var byLeaf []slot
	for n := range p.known() {
		if !r.Contains(n.ID) {
			continue
		}
		at := p.table.slotOf(n.ID)
		if e := p.table.get(at); !e.IsZero() && r.Contains(e.ID) {
			if e.ID == n.ID {
				nodes = append(nodes, e.Node)
			}
		} else if !slices.Contains(byLeaf, at) {
			nodes, byLeaf = append(nodes, n), append(byLeaf, at)
		}
	}
	return clockwise(r.Low, nodes)
}

// vacant reports whether r lies in the gap before this node's first leaf on either
// side. Those gaps are certain, since nobody joins there unless this node admits it.
func (p *Pastry) vacant(r overlays.Range) bool {
	if p.phase != member {
		return false
	}
	gap := overlays.Range{Low: p.id, High: p.id}
	if h := &p.halves[below]; h.settled() {
		gap.Low = h.bound.Next()
	}
	if h := &p.halves[above]; h.settled() {
		gap.High = h.bound.Prev()
	}
	return p.alone() || len(overlays.SetOf(r).Minus(overlays.SetOf(gap))) == 0
}
