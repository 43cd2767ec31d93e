package waypost

import (
	"context"

	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// Route is the way to a key's owner, in peer IDs.
type Route struct {
	Owner string `json:"owner"`
	// Replicas are the nodes that keep the key's copies, the owner first.
	Replicas []string `json:"replicas"`
	// Path leads from this node to the owner, both included.
	Path []string `json:"path"`
}

// Trace follows the overlay's own route to a key's owner, past every cache. No
// record need hold the key.
func (n *Node) Trace(ctx context.Context, scope string, key records.Key) (Route, error) {
	if err := checkKey(scope, key); err != nil {
		return Route{}, err
	}
	return node.Call(ctx, n.core, func(t *wire.Task) (Route, error) {
		trace, err := n.core.Stack.Overlay.Router().Trace(t, gnls.Place(scope, key), int(n.core.Stack.Params.Replicas)-1)
		if err != nil {
			return Route{}, err
		}
		owner := trace.Owner.Peer.String()
		route := Route{Owner: owner, Replicas: []string{owner}}
		for _, heir := range trace.Shard.Heirs {
			route.Replicas = append(route.Replicas, heir.Peer.String())
		}
		// Only the owner knows whether it has given the last replica to another site.
		if n.core.Stack.Roster.Census().Sites > 1 {
			holders, err := n.core.Stack.Records.Holders(t, gnls.Place(scope, key))
			if err != nil {
				return Route{}, err
			}
			if len(holders) > 0 && holders[0] == trace.Owner.Peer.ID {
				route.Replicas = node.Texts(holders)
			}
		}
		for _, hop := range trace.Way.Path {
			route.Path = append(route.Path, hop.String())
		}
		return route, nil
	})
}
