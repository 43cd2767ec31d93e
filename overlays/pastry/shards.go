package pastry

import (
	"slices"

	"github.com/waypost/waypost/overlays"
)

// border returns the first key that is b's and not a's, going clockwise from a.
func border(a, b overlays.ID) overlays.ID { return b.Sub(b.Sub(a).Half()) }

func (p *Pastry) owned() overlays.Range {
	if p.alone() {
		return overlays.Everything()
	}
	return overlays.Range{Low: border(p.halves[below].bound, p.id), High: border(p.id, p.halves[above].bound).Prev()}
}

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
		if !p.quarantined(l.Node) {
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
