package can

import (
	"slices"

	"github.com/waypost/waypost/overlays"
)

// Spread implements [overlays.Overlay] by area: the range, less this node's zone,
// is halved until no two known nodes share a box, just as zones are made.
func (c *CAN) Spread(r overlays.Range) (here bool, branches []overlays.Branch) {
	areas := overlays.SetOf(r)
	if c.phase == member {
		here = r.Contains(c.id)
		areas = areas.Minus(overlays.SetOf(c.zone.Range))
	}
	known := sortedBy(c.known(), overlays.ID.Compare)
	for _, area := range areas {
		nodes := slices.DeleteFunc(slices.Clone(known), func(n overlays.Node) bool { return !area.Contains(n.ID) })
		if len(nodes) > 0 {
			branches = append(branches, divide(area, nodes)...)
		} else if !c.vacant(area) {
			branches = append(branches, entrances(area)...)
		}
	}
	return here, branches
}

// divide gives each of the nodes, which are in order, its part of the area.
func divide(area overlays.Range, nodes []overlays.Node) []overlays.Branch {
	branches := make([]overlays.Branch, len(nodes))
	for i, n := range nodes {
		part := area
		if i+1 < len(nodes) {
			area.Low = cut(n.ID, nodes[i+1].ID)
			part.High = area.Low.Prev()
		}
		branches[i] = overlays.Branch{Range: part, Via: n, Entry: n.ID}
	}
	return branches
}

// entrances covers an area in which no member is known. A box's first ID belongs
// to its first member and its last ID to its last, so an area that reaches an end
// of its smallest box is entered there. Any other is two such areas.
func entrances(area overlays.Range) []overlays.Branch {
	around := overlays.Block(area.Low, area.Low.SharedBits(area.High))
	switch {
	case area.Low == around.Low:
		return []overlays.Branch{{Range: area, Entry: area.Low}}
	case area.High == around.High:
		return []overlays.Branch{{Range: area, Entry: area.High}}
	}
	at := cut(area.Low, area.High)
	return []overlays.Branch{
		{Range: overlays.Range{Low: area.Low, High: at.Prev()}, Entry: at.Prev()},
		{Range: overlays.Range{Low: at, High: area.High}, Entry: at},
	}
}

// vacant reports whether the area lies between this node and an adjacent one that
// agrees that there is no member there.
func (c *CAN) vacant(area overlays.Range) bool {
	if c.phase != member {
		return false
	}
	var gaps []overlays.Range
	if l := &c.lists[before]; l.agreed {
		gaps = append(gaps, overlays.Arc(l.adjacent().ID, c.id))
	}
	if l := &c.lists[after]; l.agreed {
		gaps = append(gaps, overlays.Range{Low: c.id, High: l.adjacent().ID.Prev()})
	}
	return len(overlays.SetOf(area).Minus(overlays.SetOf(gaps...))) == 0
}
