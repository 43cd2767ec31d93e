// Package records defines what waypost stores: a [Record] describes one
// device, and each of its keys finds it.
//
// A [Key] is always canonical. Two spellings of one identifier parse to keys
// that are equal under ==, so they hash to the same place on every node.
//
// Every error that bad input causes matches [ErrInvalid].
package records
