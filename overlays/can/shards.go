package can

import "github.com/waypost/waypost/overlays"

// Shards implements [overlays.Overlay]. A zone passes to an heir whole, so there is one.
func (c *CAN) Shards(heirs int) []overlays.Shard {
	if c.phase != member {
		return nil
	}
	return []overlays.Shard{{Range: c.zone.Range, Heirs: c.heirs(min(heirs, listLength))}}
}

// heirs merges the two sides of the list by their closeness to this node's point. Each
// is in that order already, as far as the end of the ID space.
func (c *CAN) heirs(count int) (line []overlays.Node) {
	lower, upper := c.lists[before].nodes, c.lists[after].nodes
	for len(line) < count {
		below := len(lower) > 0 && lower[0].ID.Compare(c.id) < 0
		above := len(upper) > 0 && upper[0].ID.Compare(c.id) > 0
		switch {
		case below && (!above || compareCloseness(c.id, lower[0].ID, upper[0].ID) < 0):
			line, lower = append(line, lower[0]), lower[1:]
		case above:
			line, upper = append(line, upper[0]), upper[1:]
		default:
			return line
		}
	}
	return line
}
