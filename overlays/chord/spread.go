package chord

import (
	"slices"

	"github.com/waypost/waypost/overlays"
)

// Spread implements [overlays.Overlay] by intervals (El-Ansary et al., 2003):
// each known node in the range gets the IDs from itself up to the next one.
func (c *Chord) Spread(r overlays.Range) (here bool, branches []overlays.Branch) {
	if r.IsEverything() {
		r = overlays.Range{Low: c.id, High: c.id.Prev()}
	}
	here = c.phase == member && r.Contains(c.id)
	nodes := c.known(r)
	if here {
		nodes = sortFrom(r.Low, append(nodes, c.Self()))
	}
	head := r
	if len(nodes) > 0 {
		head.High = nodes[0].ID.Prev()
	}
	if (len(nodes) == 0 || nodes[0].ID != r.Low) && !c.vacant(head) {
		branches = append(branches, overlays.Branch{Range: head, Entry: head.Low})
	}
	for i, n := range nodes {
		part := overlays.Range{Low: n.ID, High: r.High}
		if i+1 < len(nodes) {
			part.High = nodes[i+1].ID.Prev()
		}
		// This node's own part ends before its successor, so nobody else is in it.
		if n.ID != c.id {
			branches = append(branches, overlays.Branch{Range: part, Via: n, Entry: n.ID})
		}
	}
	return here, branches
}

// vacant reports whether this node knows for certain that no member's ID is in r: r
// lies in the gap before this node or the gap after it.
func (c *Chord) vacant(r overlays.Range) bool {
	if c.phase != member {
		return false
	}
	gaps := overlays.SetOf(c.owned())
	if len(c.successors) > 0 {
		gaps = gaps.Union(overlays.SetOf(overlays.Range{Low: c.id, High: c.successors[0].ID.Prev()}))
	}
	return len(overlays.SetOf(r).Minus(gaps)) == 0
}

// known returns the other nodes in the table whose IDs are in r, in order.
func (c *Chord) known(r overlays.Range) []overlays.Node {
	nodes := slices.Concat(c.successors, c.fingers, []overlays.Node{c.predecessor})
	return sortFrom(r.Low, slices.DeleteFunc(nodes, func(n overlays.Node) bool { return n.IsZero() || !r.Contains(n.ID) }))
}

func sortFrom(low overlays.ID, nodes []overlays.Node) []overlays.Node {
	slices.SortStableFunc(nodes, func(a, b overlays.Node) int { return a.ID.Sub(low).Compare(b.ID.Sub(low)) })
	return slices.CompactFunc(nodes, func(a, b overlays.Node) bool { return a.ID == b.ID })
}
