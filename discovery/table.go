package discovery

import (
	"slices"

	"github.com/waypost/waypost/overlays"
)

// RoutingTable returns what the papers mean by a node's routing table: Pastry's
// prefix table without the leaf set, or Chord's fingers, among them the short
// ones that its successor list stands in for.
func RoutingTable(o overlays.Overlay) []overlays.Link {
	var links []overlays.Link
	self, lastRow := o.Self().ID, overlays.Bits
	for _, l := range o.Table() {
		if l.Role == overlays.Successor {
			// A successor is a finger if it is the first past some power of two.
			if row := l.Node.ID.Sub(self).SharedBits(overlays.ID{}); row < lastRow {
				l.Role, l.Row, lastRow = overlays.Finger, row, row
			}
		}
		listed := func(have overlays.Link) bool { return have.Node.Is(l.Node) }
		if l.Role == overlays.Prefix || l.Role == overlays.Finger && !slices.ContainsFunc(links, listed) {
			links = append(links, l)
		}
	}
	return links
}
