package overlays

import (
	"fmt"
	"slices"
)

// Range is the IDs from Low clockwise to High, both included. It is never empty.
type Range struct{ Low, High ID }

// Everything returns the whole ID space.
func Everything() Range { return Range{High: ID{}.Prev()} }

// Arc returns the IDs after low, up to and including high: everything, if they are equal.
func Arc(low, high ID) Range { return Range{low.Next(), high} }

// Block returns the IDs that share their first n bits with id.
func Block(id ID, n int) Range {
	if n == 0 {
		return Everything()
	}
	rest := Power(Bits - n).Prev()
	r := Range{id, id}
	for i := range rest {
		r.Low[i] &^= rest[i]
		r.High[i] |= rest[i]
	}
	return r
}

// RangeFrom reads a range from a message, and reports false if it is malformed.
func RangeFrom(s *Span) (Range, bool) {
	low, okLow := IDFrom(s.GetLow())
	high, okHigh := IDFrom(s.GetHigh())
	return Range{low, high}, okLow && okHigh
}

// Span returns the range as it goes into a message.
func (r Range) Span() *Span { return &Span{Low: r.Low[:], High: r.High[:]} }

func (r Range) String() string { return fmt.Sprintf("%.4x..%.4x", r.Low[:], r.High[:]) }

// Contains reports whether id is in the range.
func (r Range) Contains(id ID) bool {
	if r.wraps() {
		return id.Compare(r.Low) >= 0 || id.Compare(r.High) <= 0
	}
	return id.Compare(r.Low) >= 0 && id.Compare(r.High) <= 0
}

// IsEverything reports whether the range is the whole ID space.
func (r Range) IsEverything() bool { return r.High.Next() == r.Low }

// Middle returns the ID halfway along the range.
func (r Range) Middle() ID { return r.Low.Add(r.High.Sub(r.Low).Half()) }

// Share returns the range's share of the ID space.
func (r Range) Share() float64 { return r.High.Sub(r.Low).Share() }

func (r Range) wraps() bool { return r.Low.Compare(r.High) > 0 }

// Set is a set of IDs, as ranges that are in order and neither wrap nor touch.
// Its methods return new sets.
type Set []Range

// SetOf returns the union of ranges.
func SetOf(ranges ...Range) Set {
	parts := make([]Range, 0, len(ranges)+1)
	for _, r := range ranges {
		if r.wraps() {
			parts = append(parts, Range{High: r.High})
			r.High = Everything().High
		}
		parts = append(parts, r)
	}
	slices.SortFunc(parts, func(a, b Range) int { return a.Low.Compare(b.Low) })
	var s Set
	for _, r := range parts {
		last := len(s) - 1
		switch {
		case last < 0 || r.Low.Compare(s[last].High) > 0 && r.Low != s[last].High.Next():
			s = append(s, r)
		case r.High.Compare(s[last].High) > 0:
			s[last].High = r.High
		}
	}
	return s
}

// MaxSpans bounds the ranges of a set in a message.
const MaxSpans = 1024

// SetFrom reads a set from a message, and reports false if it is malformed or
// has more than MaxSpans ranges.
func SetFrom(spans []*Span) (Set, bool) {
	if len(spans) > MaxSpans {
		return nil, false
	}
	ranges := make([]Range, len(spans))
	for i, span := range spans {
		var ok bool
		if ranges[i], ok = RangeFrom(span); !ok {
			return nil, false
		}
	}
	return SetOf(ranges...), true
}

// Spans returns the set as it goes into a message.
func (s Set) Spans() []*Span {
	spans := make([]*Span, len(s))
	for i, r := range s {
		spans[i] = r.Span()
	}
	return spans
}

// Contains reports whether id is in the set.
func (s Set) Contains(id ID) bool {
	i, _ := slices.BinarySearchFunc(s, id, func(r Range, id ID) int { return r.High.Compare(id) })
	return i < len(s) && s[i].Low.Compare(id) <= 0
}

// Union returns the IDs in either set.
func (s Set) Union(other Set) Set {
	if len(s) == 0 || len(other) == 0 {
		return append(append(Set(nil), s...), other...)
	}
	return SetOf(slices.Concat(s, other)...)
}

// Minus returns the IDs in s and not in other.
func (s Set) Minus(other Set) Set {
	if len(s) == 0 {
		return nil
	}
	return s.Intersect(other.Complement())
}

// Intersect returns the IDs in both sets.
func (s Set) Intersect(other Set) (both Set) {
	for len(s) > 0 && len(other) > 0 {
		if s[0].High.Compare(other[0].High) > 0 {
			s, other = other, s
		}
		overlap := s[0] // which ends first, and so overlaps nothing further on
		if overlap.Low.Compare(other[0].Low) < 0 {
			overlap.Low = other[0].Low
		}
		if !overlap.wraps() {
			both = append(both, overlap)
		}
		s = s[1:]
	}
	return both
}

// Covers reports whether every ID of part is in the set.
func (s Set) Covers(part Set) bool { return len(part.Minus(s)) == 0 }

// Complement returns the IDs that are not in the set.
func (s Set) Complement() Set {
	var gaps Set
	rest := Everything()
	for _, r := range s {
		if r.Low != rest.Low {
			gaps = append(gaps, Range{rest.Low, r.Low.Prev()})
		}
		if r.High == rest.High {
			return gaps
		}
		rest.Low = r.High.Next()
	}
	return append(gaps, rest)
}
