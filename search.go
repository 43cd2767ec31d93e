package waypost

import (
	"context"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// Filter selects records by a pattern.
type Filter struct {
	// Pattern and Within, in metres, are as for [records.ParsePattern].
	// With "*" and AllScopes, a search is an export.
	Pattern string
	Within  float64
	Scope   string
	// AllScopes stands in place of Scope.
	AllScopes bool
}

func (f Filter) check() error {
	if _, err := records.ParsePattern(f.Pattern, f.Within); err != nil {
		return err
	}
	if f.AllScopes && f.Scope != "" {
		return errkind.Invalid("give one scope or all of them, not both")
	}
	_, err := canonicalName(f.Scope, "")
	return err
}

func (f Filter) forGNLS() gnls.Filter {
	return gnls.Filter{Pattern: f.Pattern, Within: f.Within, Scope: f.Scope, AllScopes: f.AllScopes}
}

// Search asks every node, and visits each record that fits once, in no order.
// Records are fetched no faster than visit takes them, and an error from it ends
// the search. Complete is false if some nodes did not answer, or if unreachable members
// may hold more. [Status.Missing] then names them, and the nearest mirror stands in for them.
func (n *Node) Search(ctx context.Context, f Filter, visit func(records.Record) error) (complete bool, err error) {
	if err := f.check(); err != nil {
		return false, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	pages, ended := make(chan []records.Record), make(chan error, 1)
	var allAnswered bool
	go func() {
		var err error
		allAnswered, err = node.Read(ctx, n.core, func(t *wire.Task) (bool, error) { return n.list(ctx, t, f, pages) })
		ended <- err
	}()
	for {
		select {
		case err := <-ended:
			return allAnswered, err
		case page := <-pages:
			for _, record := range page {
				if err := visit(record); err != nil {
					return false, err
				}
			}
		}
	}
}

func (n *Node) list(ctx context.Context, t *wire.Task, f Filter, pages chan<- []records.Record) (bool, error) {
	return n.core.Stack.Mirror.List(t, f.forGNLS(), func(t *wire.Task, page []records.Record) (err error) {
		t.Work(func() {
			select {
			case pages <- page:
			case <-ctx.Done():
				err = ctx.Err()
			case <-n.core.Closing():
				err = p2p.ErrClosed
			}
		})
		return err
	})
}
