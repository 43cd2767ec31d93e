package waypost

import (
	"cmp"
	"context"
	"maps"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
)

// FindOptions narrow a search for a service. The zero FindOptions suit most.
type FindOptions struct {
	// Limit is how many providers are wanted, up to 100. With zero, a search may
	// stop at the first near one, and lists at most ten.
	Limit int
	// Where lists attributes that a provider must have.
	Where map[string]string
	// Scheme and Range are as in [Service].
	Scheme string
	Range  int
}

// Provider is a node that offers a service, as its signed advertisement describes it.
type Provider struct {
	PeerID string
	Addr   string
	Attrs  map[string]string
	// RTT is the round trip to the provider's node: measured if Confirmed, and
	// otherwise estimated. It is negative if nothing is known.
	RTT time.Duration
	// Confirmed says that the provider answered a probe during the search. One that
	// is not confirmed was alive within its TTL.
	Confirmed bool
}

// Found is the outcome of a search for a service.
type Found struct {
	Providers []Provider // nearest first
	Messages  int        // the requests that the search cost, on all nodes
	// Missing has the peer IDs of some unreachable members, if there is no provider and it
	// may be because of them.
	Missing []string
}

// FindService lists the providers of a service, nearest first. The error is
// [ErrNotFound] if there is none, and [ErrUnavailable] if an unreachable member may be one,
// or may know of one.
func (n *Node) FindService(ctx context.Context, name string, options FindOptions) (Found, error) {
	answer, err := n.find(ctx, discovery.Query{
		Service: name, Where: options.Where, Limit: options.Limit, Scheme: options.Scheme, Range: options.Range,
	})
	if err != nil {
		return Found{}, err
	}
	found := Found{Providers: make([]Provider, len(answer.Providers)), Messages: answer.Messages, Missing: node.Texts(answer.Missing)}
	for i, p := range answer.Providers {
		found.Providers[i] = Provider{PeerID: p.Peer.String(), Addr: p.Addr, Attrs: ownAttrs(p.Attrs), RTT: p.RTT, Confirmed: p.Confirmed}
		if p.RTT == discovery.Unknown {
			found.Providers[i].RTT = -1
		}
	}
	if len(answer.Missing) > 0 {
		return found, couldNotTell("who provides "+name, found.Missing)
	}
	if len(found.Providers) == 0 {
		return found, errkind.NotFound("no provider of %s%s is advertised under the scheme %s", name, options.narrowing(), cmp.Or(options.Scheme, discovery.DefaultScheme))
	}
	return found, nil
}

func (o FindOptions) narrowing() (words string) {
	if len(o.Where) > 0 {
		words += " with those attributes"
	}
	if o.Range > 0 {
		words += " in range"
	}
	return words
}

func (n *Node) find(ctx context.Context, q discovery.Query) (stack.Found, error) {
	q, err := q.Normalize()
	if err != nil {
		return stack.Found{}, node.Classify(err)
	}
	return node.Call(ctx, n.core, func(t *wire.Task) (stack.Found, error) { return n.core.Stack.FindService(t, q) })
}

// ownAttrs returns a copy that the caller may change, and that is never nil.
func ownAttrs(attrs map[string]string) map[string]string {
	own := make(map[string]string, len(attrs))
	maps.Copy(own, attrs)
	return own
}
