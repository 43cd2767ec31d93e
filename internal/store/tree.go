package store

import (
	"bytes"
	"hash/maphash"
)

// tree is a treap that is never changed once built: a write copies the path to
// its key, so a reader needs no lock and a failed write needs no undoing. The
// nil tree is empty.
type tree struct {
	*entry
	left, right *tree
}

// entry is a key with its value, or with nil if the key is deleted.
type entry struct {
	key, value []byte
	rank       uint64
}

// rankSeed keeps peers, who choose keys, from choosing a tree's shape.
var rankSeed = maphash.MakeSeed()

func newEntry(key, value []byte) *entry {
	both := append(append(make([]byte, 0, len(key)+len(value)), key...), value...)
	return &entry{key: both[:len(key):len(key)], value: both[len(key):], rank: maphash.Bytes(rankSeed, key)}
}

func (t *tree) find(key []byte) *entry {
	for t != nil {
		switch order := bytes.Compare(key, t.key); {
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
		return &tree{entry: e}
	}
	top := *t
	switch order := bytes.Compare(e.key, t.key); {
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
	switch order := bytes.Compare(key, t.key); {
	case order < 0:
		return &tree{t.entry, t.left.without(key), t.right}
	case order > 0:
		return &tree{t.entry, t.left, t.right.without(key)}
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
		return &tree{low.entry, low.left, merge(low.right, high)}
	}
	return &tree{high.entry, merge(low, high.left), high.right}
}

// walk visits the entries from a key on, and reports whether it reached the end.
func (t *tree) walk(from []byte, visit func(*entry) bool) bool {
	if t == nil {
		return true
	}
	if bytes.Compare(t.key, from) >= 0 && (!t.left.walk(from, visit) || !visit(t.entry)) {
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
