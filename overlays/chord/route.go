package chord

import "github.com/waypost/waypost/overlays"

// Next implements [overlays.Overlay].
func (c *Chord) Next(key, from overlays.ID) (overlays.Node, overlays.Step) {
	switch {
	case c.phase == outside:
		return overlays.Node{}, overlays.Absent
	case c.phase == entering:
		return overlays.Node{}, overlays.Wait
	case c.owned().Contains(key):
		return c.Self(), overlays.Here
	case from != c.id && key.Between(from, c.id):
		// The sender took this node for the owner, so the owner is just behind.
		if c.predecessor.IsZero() {
			return overlays.Node{}, overlays.Wait
		}
		return c.predecessor, overlays.Forward
	}
	distance := key.Sub(c.id)
	for _, n := range c.successors {
		if distance.Compare(n.ID.Sub(c.id)) <= 0 {
			return n, overlays.Forward
		}
	}
	return c.closestPreceding(key), overlays.Forward
}

// closestPreceding is for a key past the successor list. The list is not empty,
// since a node that is alone owns every key.
func (c *Chord) closestPreceding(key overlays.ID) overlays.Node {
	best := c.successors[len(c.successors)-1]
	for _, n := range c.fingers {
		if !n.IsZero() && best.ID != key && overlays.Arc(best.ID, key).Contains(n.ID) {
			best = n
		}
	}
	return best
}
