package waypost

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// putWindow is how many writes PutAll has in flight. Raising it lets more of
// them share a disk sync and hides longer round trips, and costs memory.
const putWindow = 256

// Receipt says that a record is on the disk of every reachable node that should hold it.
type Receipt struct {
	ID      string `json:"id"`
	Version uint64 `json:"version"`
	Copies  int    `json:"copies"`
	// Warning is set if those are fewer than the replicas, or are all at one of several sites,
	// because members are unreachable. The rest of the copies are made when they are back.
	Warning string `json:"warning,omitempty"`
}

// Put stores a record, in place of this publisher's record with the same scope,
// source and ID. The node sets the version and the publisher.
//
// While more than 500 writes are under way and the oldest has waited a second, it
// fails at once with [ErrUnavailable]. [Node.PutAll] waits instead.
func (n *Node) Put(ctx context.Context, record records.Record) (Receipt, error) {
	record, err := record.Normalize()
	if err != nil {
		return Receipt{}, err
	}
	if !record.Expires.IsZero() && !record.Expires.After(n.core.Now()) {
		return Receipt{}, errkind.Invalid("the record ended at %s: give it a later expiry, or none", record.Expires.Format(time.RFC3339))
	}
	return node.Write(ctx, n.core, n.put(record))
}

func (n *Node) put(record records.Record) func(*wire.Task) (Receipt, error) {
	return func(t *wire.Task) (Receipt, error) {
		receipt, err := n.core.Stack.Records.Put(t, record)
		return Receipt{receipt.ID, receipt.Version, receipt.Copies, n.shortfall(receipt)}, err
	}
}

// shortfall counts and describes a write that reached too few nodes. It is empty for any other.
func (n *Node) shortfall(r gnls.Receipt) string {
	if r.Replicas >= r.Wanted && !r.OneSite {
		return ""
	}
	if n.core.ShortWrites.Add(1); r.Replicas >= r.Wanted {
		return "the write reached only one site, because the members at the others are unreachable or have stepped aside"
	}
	return fmt.Sprintf("the write reached only %d of the %d nodes that should hold it, because members are unreachable or have stepped aside", r.Replicas, r.Wanted)
}

// PutAll stores every record that produce passes to put, many at a time and in
// bounded memory. Of two records with one name, the later wins. Put blocks
// while the network catches up, and fails once a write has failed.
//
// It returns how many records were stored, also when it stops at an error.
// Storing them again is safe. [Status.ShortWrites] counts those that reached too few nodes.
func (n *Node) PutAll(ctx context.Context, produce func(put func(records.Record) error) error) (int, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(putWindow)
	var stored atomic.Int64
	var writing recordLocks
	err := produce(func(record records.Record) error {
		if ctx.Err() != nil {
			return node.Classify(context.Cause(ctx))
		}
		record, err := record.Normalize()
		if err != nil {
			return err
		}
		unlock := writing.lock(recordName{record.Scope, record.Source, record.ID})
		group.Go(func() error {
			defer unlock()
			if _, err := node.Call(ctx, n.core, n.put(record)); err != nil {
				return fmt.Errorf("storing %q: %w", record.ID, err)
			}
			stored.Add(1)
			return nil
		})
		return nil
	})
	if failed := group.Wait(); failed != nil {
		err = failed
	}
	return int(stored.Load()), err
}

// recordName tells one publisher's records apart.
type recordName struct{ scope, source, id string }

// recordLocks keeps a record's writes in order. Two that were in flight together
// could overtake each other, so the second waits for the first.
type recordLocks struct{ held sync.Map }

func (l *recordLocks) lock(name recordName) (unlock func()) {
	mine := make(chan struct{})
	for {
		other, taken := l.held.LoadOrStore(name, mine)
		if !taken {
			return func() {
				l.held.Delete(name)
				close(mine)
			}
		}
		<-other.(chan struct{})
	}
}
