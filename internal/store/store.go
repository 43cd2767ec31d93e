// Package store keeps a node's state in ordered byte tables: on disk for a real
// node, and in memory for a simulated one. Both are safe for concurrent use, and
// a read never waits for a commit.
package store

import (
	"errors"
	"fmt"
)

// Table names one ordered set of keys. The numbers are part of the disk format.
type Table uint8

// The tables of a node.
const (
	Copies  Table = iota // copies of records, and tombstones
	Pending              // writes that their home has yet to finish
	Adverts              // this node's own service advertisements
	Notes                // small facts that must outlive the process
	tables
)

// Limits on one entry.
const (
	MaxKey   = 4 << 10
	MaxValue = 16 << 20
)

// The ways in which a store fails. Test for them with [errors.Is].
var (
	// ErrFull says that a write found no room. Nothing of it was stored.
	ErrFull = errors.New("the disk is full")
	// ErrDamaged says that the disk does not hold what was written to it.
	ErrDamaged = errors.New("the store is damaged")
	// ErrGone says that the store's files were deleted or replaced while it was open.
	ErrGone = errors.New("the store's files have been deleted")
	// ErrNewer says that a later release wrote the store.
	ErrNewer = errors.New("the store was written by a newer waypost")
)

// Reader reads tables.
type Reader interface {
	// Get returns nil if the key is missing. The caller owns the result.
	Get(t Table, key []byte) ([]byte, error)
	// Scan visits keys in order, from included to excluded, until visit returns
	// false. A nil to is the table's end. The slices are valid only during visit,
	// which must not call the store.
	Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error
}

// Tx is a group of writes, and reads that see them. It keeps no slice that it is given.
type Tx interface {
	Reader
	Put(t Table, key, value []byte) error
	Delete(t Table, key []byte) error
}

// Store is a node's tables.
type Store interface {
	Reader
	// Update applies all of a function's writes, or none if it or the commit
	// fails. They are on disk when it returns.
	Update(func(Tx) error) error
	// Check returns [ErrFull] if a write has found no room and there still is none, and
	// [ErrGone] if writes would not outlive the process. Reads go on in both cases.
	Check() error
}

func checkEntry(key, value []byte) error {
	if len(key) == 0 || len(key) > MaxKey || len(value) > MaxValue {
		return fmt.Errorf("cannot store a key of %d bytes with a value of %d: the limits are 1 to %d, and %d",
			len(key), len(value), MaxKey, MaxValue)
	}
	return nil
}
