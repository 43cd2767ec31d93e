package waypost

import (
	"context"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/roster"
)

// Forget tells every member that some unreachable ones are gone for good, and returns how
// many that were. Records that only they held then count as not found. One that comes back
// all the same is a member again.
//
// If one of them is alive or is not on the roster, Forget forgets none, and fails with [ErrInvalid].
func (n *Node) Forget(ctx context.Context, peerIDs ...string) (int, error) {
	if len(peerIDs) == 0 || len(peerIDs) > roster.MaxForget {
		return 0, errkind.Invalid("cannot forget %d members at once: name 1 to %d", len(peerIDs), roster.MaxForget)
	}
	ids := make([]peer.ID, len(peerIDs))
	for i, text := range peerIDs {
		var err error
		if ids[i], err = peer.Decode(text); err != nil {
			return 0, errkind.Invalid("cannot forget %.80q, which is no peer ID: Node.AllMembers lists them", text)
		}
	}
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	return node.Call(ctx, n.core, func(t *wire.Task) (int, error) {
		if err := n.core.Stack.Roster.Forget(t, ids); err != nil {
			return 0, err
		}
		return len(ids), nil
	})
}
