package can

import (
	"encoding/binary"

	"github.com/waypost/waypost/overlays"
)

// torus is the space of a CAN, given by its number of dimensions. Each axis is a
// ring as fine as the ID space, so geometry is exact however small a zone gets.
type torus int

// point has a coordinate for each dimension.
type point []overlays.ID

// box has an extent for each dimension. Extents come from halving, so none wraps,
// and two of them either nest or are disjoint.
type box []overlays.Range

// zone is a range of IDs, and the boxes that it makes on the torus.
type zone struct {
	overlays.Range
	boxes []box
}

// deal gives the first bits of id to the dimensions in turn.
func (t torus) deal(id overlays.ID, bits int) point {
	p := make(point, t)
	for i := range bits {
		position := i / int(t)
		p[i%int(t)][position/8] |= byte(id.Bit(i)) << (7 - position%8)
	}
	return p
}

func (t torus) point(id overlays.ID) point { return t.deal(id, overlays.Bits) }

// id returns the ID whose cell holds p.
func (t torus) id(p point) (id overlays.ID) {
	for i := range overlays.Bits {
		id[i/8] |= byte(p[i%int(t)].Bit(i/int(t))) << (7 - i%8)
	}
	return id
}

func (t torus) box(p prefix) box {
	b := make(box, t)
	for dim, low := range t.deal(p.low, p.bits) {
		b[dim] = overlays.Block(low, (p.bits+int(t)-1-dim)/int(t))
	}
	return b
}

// zone returns the zone of a range that does not wrap.
func (t torus) zone(r overlays.Range) zone {
	z := zone{Range: r}
	for _, p := range prefixes(r) {
		z.boxes = append(z.boxes, t.box(p))
	}
	return z
}

func overlap(a, b overlays.Range) bool {
	return a.Low.Compare(b.High) <= 0 && b.Low.Compare(a.High) <= 0
}

// abuts is the paper's rule: the extents overlap in all dimensions but one, and
// touch in that one.
func (b box) abuts(other box) bool {
	touching := false
	for dim, mine := range b {
		theirs := other[dim]
		if overlap(mine, theirs) {
			continue
		}
		if touching || mine.High.Next() != theirs.Low && theirs.High.Next() != mine.Low {
			return false
		}
		touching = true
	}
	return touching
}

// across returns a point of other on the face where it abuts b.
func (b box) across(other box) point {
	p := make(point, len(b))
	for dim, mine := range b {
		switch theirs := other[dim]; {
		case theirs.Contains(mine.Low):
			p[dim] = mine.Low
		case theirs.High.Next() == mine.Low:
			p[dim] = theirs.High
		default:
			p[dim] = theirs.Low
		}
	}
	return p
}

func (z zone) abuts(other zone) bool {
	for _, theirs := range other.boxes {
		if z.facing(theirs) != nil {
			return true
		}
	}
	return false
}

// facing returns a box of z that abuts other, or nil.
func (z zone) facing(other box) box {
	for _, b := range z.boxes {
		if b.abuts(other) {
			return b
		}
	}
	return nil
}

// distance is Euclidean, on the first coarseBits of each gap. Where those are equal,
// the sum of the gaps decides, so a step towards a point always counts as progress,
// however small the zones are.
type distance struct {
	squared uint64
	sum     overlays.ID // in 256ths, so that it cannot overflow
}

// coarseBits leaves room to add up MaxDims squares.
const coarseBits = 30

func (d distance) less(other distance) bool {
	if d.squared != other.squared {
		return d.squared < other.squared
	}
	return d.sum.Compare(other.sum) < 0
}

func (b box) distance(p point) (d distance) {
	for dim, extent := range b {
		if extent.Contains(p[dim]) {
			continue
		}
		gap := extent.Low.Sub(p[dim])
		if back := p[dim].Sub(extent.High); back.Compare(gap) < 0 {
			gap = back
		}
		coarse := binary.BigEndian.Uint64(gap[:]) >> (64 - coarseBits)
		d.squared += coarse * coarse
		// Rounding up keeps every point outside the box at some distance.
		var part overlays.ID
		copy(part[1:], gap[:])
		part[len(part)-1] |= 1
		d.sum = d.sum.Add(part)
	}
	return d
}

func (z zone) distance(p point) distance {
	least := z.boxes[0].distance(p)
	for _, b := range z.boxes[1:] {
		if d := b.distance(p); d.less(least) {
			least = d
		}
	}
	return least
}
