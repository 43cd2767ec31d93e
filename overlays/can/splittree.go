package can

import (
	"cmp"

	"github.com/waypost/waypost/overlays"
)

// cut returns the first ID of the upper half of the smallest box that holds two
// different points. If no member lies between them, their zones meet there.
func cut(a, b overlays.ID) overlays.ID {
	if a.Compare(b) > 0 {
		a, b = b, a
	}
	return overlays.Block(b, a.SharedBits(b)+1).Low
}

// yield returns what the node at id keeps of r, once there is also a node at other.
func yield(r overlays.Range, id, other overlays.ID) overlays.Range {
	at := cut(id, other)
	switch {
	case other.Compare(id) < 0 && at.Compare(r.Low) > 0:
		r.Low = at
	case other.Compare(id) > 0 && at.Compare(r.High) <= 0:
		r.High = at.Prev()
	}
	return r
}

// compareCloseness orders two points by their closeness to key in the split tree,
// the closer first: the one that shares a smaller box with it, or else the one next
// to it in ID order. The closest member owns the key, and the rest are
// its heirs in order.
func compareCloseness(key, a, b overlays.ID) int {
	if order := cmp.Compare(key.SharedBits(b), key.SharedBits(a)); order != 0 {
		return order
	}
	if a.Compare(key) < 0 {
		return b.Compare(a)
	}
	return a.Compare(b)
}

// prefix is a box of the split tree: the IDs that share their first bits with low.
type prefix struct {
	low  overlays.ID
	bits int
}

// prefixes returns the fewest boxes that make up r, which must not wrap.
func prefixes(r overlays.Range) []prefix {
	var all []prefix
	for low := r.Low; ; {
		bits := max(significantBits(low), low.SharedBits(r.High))
		high := overlays.Block(low, bits).High
		for high.Compare(r.High) > 0 {
			bits++
			high = overlays.Block(low, bits).High
		}
		all = append(all, prefix{low, bits})
		if high == r.High {
			return all
		}
		low = high.Next()
	}
}

// significantBits returns the length of id without its trailing zeros.
func significantBits(id overlays.ID) int {
	if id == (overlays.ID{}) {
		return 0
	}
	return id.SharedBits(id.Prev()) + 1
}
