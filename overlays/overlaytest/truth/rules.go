package truth

import (
	"slices"
	"sort"

	"github.com/waypost/waypost/overlays"
)

// Rule names the true owner of a key, as an index into the members' IDs, which
// are in order.
type Rule func(ids []overlays.ID, key overlays.ID) int

// Successor is Chord's rule: the first member at or after the key.
func Successor(ids []overlays.ID, key overlays.ID) int {
	i, _ := slices.BinarySearchFunc(ids, key, overlays.ID.Compare)
	return i % len(ids)
}

// Closest is Pastry's rule: the member nearest to the key, either way round the
// ring. A key exactly between two members belongs to the one after it.
func Closest(ids []overlays.ID, key overlays.ID) int {
	after := Successor(ids, key)
	before := (after + len(ids) - 1) % len(ids)
	if ids[after].Sub(key).Compare(key.Sub(ids[before])) <= 0 {
		return after
	}
	return before
}

// Halving is CAN's rule: halve the space until one member is left, keeping the
// key's half. If that half is empty, the key goes to the member next to it.
func Halving(ids []overlays.ID, key overlays.ID) int {
	first, end := 0, len(ids)
	for bit := 0; end-first > 1 && bit < overlays.Bits; bit++ {
		upper := first + sort.Search(end-first, func(i int) bool { return ids[first+i].Bit(bit) == 1 })
		switch lower := key.Bit(bit) == 0; {
		case lower && upper == first:
			return first
		case lower:
			end = upper
		case upper == end:
			return end - 1
		default:
			first = upper
		}
	}
	return first
}

// RuleOf returns the rule of the overlay with a name.
func RuleOf(overlay string) Rule {
	return map[string]Rule{"chord": Successor, "pastry": Closest, "can": Halving}[overlay]
}
