package waypost

import (
	"context"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

// Link is an entry of a node's table in the overlay.
type Link struct {
	PeerID string
	// Role is "predecessor", "successor", "finger", "leaf", "prefix", "neighbour",
	// or "gateway" for a member that a client sends through.
	Role string
	// RTT is zero if it has not been measured.
	RTT time.Duration
}

// Links lists the nodes that this one routes through, each once for every role it has.
func (n *Node) Links(ctx context.Context) ([]Link, error) {
	return call(ctx, n, func(*wire.Task) (links []Link, _ error) {
		seen := map[Link]bool{}
		for _, entry := range n.stack.Overlay.Table() {
			if link := (Link{entry.Node.Peer.String(), string(entry.Role), entry.RTT}); !seen[link] {
				seen[link] = true
				links = append(links, link)
			}
		}
		return links, nil
	})
}
