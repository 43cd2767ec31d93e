package waypost

import (
	"context"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/health"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
)

// Service is something that this node provides.
type Service struct {
	// Name is words of letters, digits, - and _, joined by dots. Case is ignored.
	Name string
	// Addr is where callers reach it: HOST:PORT, a URL or a multiaddr.
	Addr  string
	Attrs map[string]string
	// TTL is how long the advertisement outlives a crash of this node, from a
	// second to a day. It is renewed at least twice in that time. The default is a minute.
	TTL time.Duration
	// Check, if set, hides the service while it fails: "tcp" connects to Addr, and
	// an HTTP URL is fetched. Only this node runs it, every two seconds.
	Check string
	// Scheme is "near", the default, "cpass", "pass" or "tree". A search finds
	// only what was advertised under its own scheme.
	Scheme string
	// Range, for the scheme "tree", is how many hops away the service is found.
	// Zero is everywhere.
	Range int
}

// Advertisement is a service of this node's, with its defaults filled in, and its state.
type Advertisement struct {
	Service
	// Problem says why searches may not find the service, or is empty.
	Problem string
}

const failingCheck = "its health check does not pass"

// Advertise offers a service, in place of this node's earlier one of that name.
// When it returns, every node finds it, unless its health check fails. The node
// keeps the advertisement alive, across restarts, until it is withdrawn.
func (n *Node) Advertise(ctx context.Context, s Service) (Advertisement, error) {
	offer, err := discovery.Offer{
		Service: s.Name, Addr: s.Addr, Attrs: s.Attrs, TTL: s.TTL, Check: s.Check, Scheme: s.Scheme, Range: s.Range,
	}.Normalize()
	if err != nil {
		return Advertisement{}, node.Classify(err)
	}
	check, err := health.Parse(offer.Check, offer.Addr)
	if err != nil {
		return Advertisement{}, node.Classify(err)
	}
	result := Advertisement{Service: serviceOf(offer)}
	checkErr := check.Run(ctx)
	if checkErr != nil {
		result.Problem = failingCheck + ": " + checkErr.Error()
	}
	if err := n.advertise(ctx, offer, checkErr == nil); err != nil {
		return Advertisement{}, err
	}
	return result, nil
}

func (n *Node) advertise(ctx context.Context, offer discovery.Offer, healthy bool) error {
	_, err := node.Call(ctx, n.core, func(t *wire.Task) (struct{}, error) {
		return struct{}{}, n.core.Stack.Services.Advertise(t, offer, healthy)
	})
	return err
}

// Withdraw ends this node's advertisement of a service. The error is
// [ErrNotFound] if it has none.
func (n *Node) Withdraw(ctx context.Context, name string) error {
	_, err := node.Call(ctx, n.core, func(t *wire.Task) (struct{}, error) { return struct{}{}, n.core.Stack.Services.Withdraw(t, name) })
	return err
}

// Services lists what this node advertises, by name.
func (n *Node) Services(ctx context.Context) ([]Advertisement, error) {
	return node.Call(ctx, n.core, func(*wire.Task) ([]Advertisement, error) {
		var all []Advertisement
		for _, offer := range n.core.Stack.Services.Offers() {
			a := Advertisement{Service: serviceOf(offer.Offer)}
			if !offer.Healthy {
				a.Problem = failingCheck
			} else if offer.Err != nil {
				a.Problem = "it could not be renewed: " + offer.Err.Error()
			}
			all = append(all, a)
		}
		return all, nil
	})
}

func serviceOf(o discovery.Offer) Service {
	return Service{Name: o.Service, Addr: o.Addr, Attrs: ownAttrs(o.Attrs), TTL: o.TTL, Check: o.Check, Scheme: o.Scheme, Range: o.Range}
}
