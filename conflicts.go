package waypost

import (
	"context"
	"slices"

	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/records"
)

// The values of [Conflict.Kind].
const (
	// ConflictEdit is edits of one record that overwrote each other across a partition. It lasts until
	// the record is next written, or the history drops the edits.
	ConflictEdit = "edit"
	// ConflictAddress is an IP address that records with different MACs hold now.
	ConflictAddress = "address"
)

// Conflict is records that cannot all be right.
type Conflict struct {
	Kind string `json:"kind"`
	// Key is the address. For edits it is the record's id if that is one of its keys, and else its first key.
	Key records.Key `json:"key"`
	// Records are up to 64. Of edits, the first is the one that stands. One with no keys is a removal.
	Records []records.Record `json:"records"`
	// Writers has the peer ID of the node that took each record's write.
	Writers []string `json:"writers"`
}

// Conflicts is a list of them.
type Conflicts struct {
	Conflicts []Conflict `json:"conflicts"`
	// Complete is false if the mirror may be missing changes, or there are over 10,000 conflicts.
	Complete bool `json:"complete"`
}

// Conflicts asks the nearest mirror for those among the records that fit a filter, edits first.
// It fails with [ErrUnavailable] if no member keeps a mirror.
func (n *Node) Conflicts(ctx context.Context, f Filter) (Conflicts, error) {
	if err := f.check(); err != nil {
		return Conflicts{}, err
	}
	return node.Read(ctx, n.core, func(t *wire.Task) (Conflicts, error) {
		found, complete, err := n.core.Stack.Mirror.Conflicts(t, f.forGNLS())
		if err != nil {
			return Conflicts{}, err
		}
		list := Conflicts{Conflicts: []Conflict{}, Complete: complete}
		for _, c := range found {
			conflict := Conflict{ConflictAddress, c.Address, c.Records, node.Texts(c.Writers)}
			if c.Address == (records.Key{}) {
				conflict.Kind, conflict.Key = ConflictEdit, keyOfEdits(c.Records)
			}
			list.Conflicts = append(list.Conflicts, conflict)
		}
		return list, nil
	})
}

func keyOfEdits(edits []records.Record) (key records.Key) {
	for _, r := range slices.Backward(edits) {
		if len(r.Keys) > 0 {
			key = r.Keys[max(slices.IndexFunc(r.Keys, func(k records.Key) bool { return k.String() == r.ID }), 0)]
		}
	}
	return key
}
