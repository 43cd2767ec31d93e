package rangetree

import (
	"cmp"
	"slices"
)

// falloff is what each hop leaves of a server's share of the lookups. Servers
// stand some four hops apart, so a step of the mesh leaves about a sixth: one
// over the number of neighbours, as the paper asks.
const falloff = 0.64

// lot is a choice and its place in a draw.
type lot[T any] struct {
	item T
	key  float64
}

// ticket returns a key for a draw, in which the chance to come first falls
// geometrically with distance.
func (tr *Tree) ticket(hops int) float64 {
	key := tr.env.Rand().ExpFloat64()
	for range min(hops, 256) {
		key /= falloff
	}
	return key
}

// drawn returns the first most items of a draw.
func drawn[T any](lots []lot[T], most int) []T {
	slices.SortStableFunc(lots, func(a, b lot[T]) int { return cmp.Compare(a.key, b.key) })
	items := make([]T, min(len(lots), most))
	for i := range items {
		items[i] = lots[i].item
	}
	return items
}

// some returns at most count of the items, at random. It leaves them as they are.
func some[T any](tr *Tree, items []T, count int) []T {
	items = slices.Clone(items)
	tr.env.Rand().Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items[:min(len(items), count)]
}
