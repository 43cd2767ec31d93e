package waypost

import (
	"context"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Status describes a node.
type Status struct {
	PeerID string `json:"peer_id"`
	// Addrs end in /p2p/, as [Config.Join] takes them.
	Addrs []string `json:"addrs"`
	// Overlay and Replicas are zero until the node has learnt them.
	Overlay  string `json:"overlay"`
	Replicas int    `json:"replicas"`
	Open     bool   `json:"open"`
	// Ready says that the node has a place in the overlay and holds its records.
	// If not, Waiting says why.
	Ready   bool   `json:"ready"`
	Waiting string `json:"waiting,omitempty"`
	// Client says that the node has no place in the overlay and owns no keys,
	// though it can ask for everything. ClientReason says why.
	Client       bool   `json:"client"`
	ClientReason string `json:"client_reason,omitempty"`
	// Publisher names the key that signs this node's records, as [Config.Trust] takes it.
	Publisher string `json:"publisher"`
	// Peers counts the nodes in this one's table, which in a large network are few of all.
	Peers int `json:"peers"`
	// Copies counts the copies of records that this node holds.
	Copies int `json:"copies"`
	// Forged and Replayed count the broadcasts, queries and members' reports that
	// this node has dropped. A repair after a node dies causes a few replays.
	Forged   uint64 `json:"forged"`
	Replayed uint64 `json:"replayed"`
	// Warnings are for the operator, and do not keep the node from working.
	Warnings []string `json:"warnings,omitempty"`
}

// Status describes the node as it is now, whether or not it has joined.
func (n *Node) Status() Status {
	self := n.driver.Self()
	status := Status{
		PeerID: self.String(), Addrs: p2p.Addrs(self), Open: n.admission.secret == nil,
		Publisher: n.publisher, Warnings: n.warnings(),
	}
	if err := n.peek(func() { n.describe(&status) }); err != nil {
		status.Waiting = err.Error()
	}
	select {
	case <-n.settled:
		if n.failure != nil {
			status.Waiting = n.failure.Error()
		}
	default:
		if status.Waiting == "" {
			status.Waiting = "saving the network's settings"
		}
	}
	if err := n.folder.damage(); err != nil {
		status.Waiting = err.Error()
	}
	status.Ready = status.Waiting == ""
	return status
}

// peek runs fn as the protocols' owner, which is never kept waiting for long.
func (n *Node) peek(fn func()) error { return n.driver.Run(context.Background(), fn) }

func (n *Node) describe(status *Status) {
	status.Waiting = n.stack.Waiting()
	status.Client, status.ClientReason = n.stack.Client() != "", n.stack.Client()
	if params := n.stack.Params; params != nil {
		status.Overlay, status.Replicas = params.Overlay, int(params.Replicas)
		status.Peers = len(overlays.Peers(n.stack.Overlay))
		status.Copies = n.stack.Records.Copies()
		status.Forged, status.Replayed = n.stack.Dropped()
	}
}

func (n *Node) warnings() (warnings []string) {
	for _, dir := range n.folder.keptAside() {
		warnings = append(warnings, fmt.Sprintf("a damaged store was kept aside as %s: remove it once nothing is missing", dir))
	}
	if last := n.folder.state.Publisher; last != "" && last != n.publisher {
		warnings = append(warnings, fmt.Sprintf(
			"last time this node published as %s, whose records it cannot change now: check --publisher-key", last))
	}
	return warnings
}

// WaitReady waits until the node has a place in the overlay and holds its
// records. It fails early if the network refuses the node.
func (n *Node) WaitReady(ctx context.Context) error {
	select {
	case <-n.settled:
	case <-ctx.Done():
	}
	for ctx.Err() == nil {
		// Each wait is short, because its task outlives a caller that gives up.
		ready, err := call(ctx, n, func(t *wire.Task) (bool, error) {
			return n.stack.Changed.Until(t, time.Second, n.stack.Ready), nil
		})
		if ready || err != nil && ctx.Err() == nil {
			return err
		}
	}
	if err := n.notReady(); err != nil {
		return fmt.Errorf("%w (%w)", err, ctx.Err())
	}
	return nil
}

// notReady says why the node is not ready, if it is not.
func (n *Node) notReady() error {
	if status := n.Status(); !status.Ready {
		return errkind.Unavailable("the node is not ready: %s", status.Waiting)
	}
	return nil
}
