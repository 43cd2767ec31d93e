package can

import "github.com/waypost/waypost/overlays"

// Next implements [overlays.Overlay]. Each hop ends nearer to the key than it
// began, so a route cannot loop while zones are known rightly.
func (c *CAN) Next(key, from overlays.ID) (overlays.Node, overlays.Step) {
	switch {
	case c.phase == outside:
		return overlays.Node{}, overlays.Absent
	case c.phase == entering:
		return overlays.Node{}, overlays.Wait
	case c.zone.Contains(key):
		return c.Self(), overlays.Here
	}
	target := c.torus.point(key)
	var next overlays.Node
	least := c.zone.distance(target)
	for _, n := range c.neighbours {
		hop := n.node
		if !n.relay.IsZero() {
			if hop = n.relay; hop.ID == from {
				continue // the relay cannot reach it either
			}
		}
		if d := n.zone.distance(target); d.less(least) {
			next, least = hop, d
		}
	}
	if next.IsZero() {
		next = c.escape(target, least)
	}
	// A sender that has yet to hear of this node's zone would send the request back, so
	// wait for the exchange with it to end.
	if next.IsZero() || next.ID == from && c.exchanging[next.Peer.ID] {
		return overlays.Node{}, overlays.Wait
	}
	return next, overlays.Forward
}

// escape leaves a dead end by any known node whose own point is nearer than least.
func (c *CAN) escape(target point, least distance) (next overlays.Node) {
	for _, n := range c.known() {
		if d := c.torus.box(prefix{n.ID, overlays.Bits}).distance(target); d.less(least) {
			next, least = n, d
		}
	}
	return next
}
