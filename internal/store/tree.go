package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/maphash"
)

// tree is a treap that is never changed once built: a write copies the path to
// its key, so a reader needs no lock and a failed write needs no undoing. The
// nil tree is empty.
type tree struct {
	item
	left, right *tree
}

// item repeats enough of an entry that a descent seldom has to fetch it from memory.
type item struct {
	*entry
	start uint32 // of the key
	rank  uint32
}

// entry is a key with its value, or with nil if the key is deleted.
type entry struct{ key, value []byte }

// rankSeed keeps peers, who choose keys, from choosing a tree's shape.
var rankSeed = maphash.MakeSeed()

func newEntry(key, value []byte) *entry {
	both := append(append(make([]byte, 0, len(key)+len(value)), key...), value...)
	return &entry{key: both[:len(key):len(key)], value: both[len(key):]}
}

func startOf(key []byte) uint32 {
	var start [4]byte
	copy(start[:], key)
	return binary.BigEndian.Uint32(start[:])
}

// order compares a key with the root's.
func (t *tree) order(key []byte) int {
	if order := cmp.Compare(startOf(key), t.start); order != 0 {
		return order
	}
	return bytes.Compare(key, t.key)
}

func (t *tree) find(key []byte) *entry {
	for t != nil {
		switch order := t.order(key); {
		case order < 0:
			t = t.left
		case order > 0:
			t = t.right
		default:
			return t.entry
		}
	}
	return nil
}

// with returns a tree that has e. Its root is always new, so it may be rotated.
func (t *tree) with(e *entry) *tree {
	if t == nil {
		return &tree{item: item{e, startOf(e.key), uint32(maphash.Bytes(rankSeed, e.key))}}
	}
	top := *t
	switch order := t.order(e.key); {
	case order < 0:
		top.left = t.left.with(e)
		if up := top.left; up.rank > top.rank {
			top.left, up.right = up.right, &top
			return up
		}
	case order > 0:
		top.right = t.right.with(e)
		if up := top.right; up.rank > top.rank {
			top.right, up.left = up.left, &top
			return up
		}
	default:
		top.entry = e
	}
	return &top
}

func (t *tree) without(key []byte) *tree {
	if t == nil {
		return nil
	}
	switch order := t.order(key); {
	case order < 0:
		return &tree{t.item, t.left.without(key), t.right}
	case order > 0:
		return &tree{t.item, t.left, t.right.without(key)}
	}
	return merge(t.left, t.right)
}

func merge(low, high *tree) *tree {
	switch {
	case low == nil:
		return high
	case high == nil:
		return low
	case low.rank > high.rank:
		return &tree{low.item, low.left, merge(low.right, high)}
	}
	return &tree{high.item, merge(low, high.left), high.right}
}

// walk visits the entries from a key on, and reports whether it reached the end.
func (t *tree) walk(from []byte, visit func(*entry) bool) bool {
	if t == nil {
		return true
	}
	if t.order(from) <= 0 && (!t.left.walk(from, visit) || !visit(t.entry)) {
		return false
	}
	return t.right.walk(from, visit)
}

// before reports whether a key lies before the end of a scan.
func before(key, to []byte) bool { return to == nil || bytes.Compare(key, to) < 0 }

// deletion hides a key that an older layer holds.
func deletion(key []byte) *entry {
	e := newEntry(key, nil)
	e.value = nil
	return e
}
