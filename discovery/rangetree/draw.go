package rangetree

import (
	"cmp"
	"slices"
)

// falloff is what each hop leaves of a server's share of the lookups. Servers are
// some four hops apart, so a step of the mesh leaves about a sixth: one over the
// number of neighbours, as the paper asks.
const falloff = 0.64

// weighted is an item and its key in a weighted random draw. Lower keys come first.
type weighted[T any] struct {
	item T
	key  float64
}

// drawKey returns a key for a draw, in which the chance to come first falls
// geometrically with distance.
func (tr *Tree) drawKey(hops int) float64 {
	key := tr.env.Rand().ExpFloat64()
	for range min(hops, 256) {
		key /= falloff
	}
	return key
}

// draw returns the first most items of a draw.
func draw[T any](choices []weighted[T], most int) []T {
	slices.SortStableFunc(choices, func(a, b weighted[T]) int { return cmp.Compare(a.key, b.key) })
	items := make([]T, min(len(choices), most))
	for i := range items {
		items[i] = choices[i].item
	}
	return items
}

// sample returns at most count of the items, at random. It leaves them as they are.
func sample[T any](tr *Tree, items []T, count int) []T {
	items = slices.Clone(items)
	tr.env.Rand().Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items[:min(len(items), count)]
}
