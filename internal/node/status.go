package node

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/version"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Status has the fields of waypost.Status, which documents them. That package
// converts one to the other, so the compiler keeps the two alike.
type Status struct {
	PeerID           string
	Addrs            []string
	Overlay          string
	Replicas         int
	Open, Ready      bool
	Waiting          string
	Client           bool
	ClientReason     string
	Publisher        string
	Peers, Copies    int
	Forged, Replayed uint64
	Warnings         []string

	Health      string
	Unreachable int
	Missing     []string
	Version     string
	ShortWrites uint64
	Site        string
	Mirror      *MirrorStatus
}

// Status describes the node as it is now, whether or not it has joined.
func (n *Node) Status() Status {
	self := n.Driver.Self()
	status := Status{
		PeerID: self.String(), Addrs: p2p.Addrs(self), Open: n.admission.Open(),
		Publisher: n.Publisher, Version: version.String(), ShortWrites: n.ShortWrites.Load(), Site: n.site.name,
	}
	var health stack.Health
	if err := n.onLoop(func() {
		n.describe(&status)
		health = n.Stack.Health()
	}); err != nil {
		status.Waiting = err.Error()
	}
	select {
	case <-n.joinDone:
		if n.joinErr != nil {
			status.Waiting = n.joinErr.Error()
		}
	default:
		if status.Waiting == "" {
			status.Waiting = "saving the network's settings"
		}
	}
	if err := n.dir.Damage(); err != nil {
		status.Waiting, health.Failing = err.Error(), append(health.Failing, err.Error())
	}
	status.Ready = status.Waiting == ""
	status.Health, status.Warnings = healthOf(health, status.Ready), slices.Concat(health.Failing, health.Degraded, health.Notes, n.warnings())
	status.Unreachable, status.Missing = health.Unreachable, Texts(health.Missing)
	return status
}

// Texts returns peer IDs as people read them.
func Texts(ids []peer.ID) (texts []string) {
	for _, id := range ids {
		texts = append(texts, id.String())
	}
	return texts
}

// Excuse says why an answer is incomplete, and what to do about it.
func Excuse(missing []string) string {
	if len(missing) == 0 {
		return "some nodes did not answer: try again shortly"
	}
	return fmt.Sprintf("members that may know more are unreachable: %s. Try again when they are back, or use Node.Forget on those that are gone for good",
		strings.Join(missing, ", "))
}

func (n *Node) describe(status *Status) {
	status.Waiting = n.Stack.Waiting()
	status.Client, status.ClientReason = n.Stack.Client() != "", n.Stack.Client()
	if state, kept := n.Stack.Mirror.State(); kept {
		status.Mirror = &MirrorStatus{Records: state.Records, LagMS: state.Lag.Milliseconds()}
	}
	if params := n.Stack.Params; params != nil {
		status.Overlay, status.Replicas = params.Overlay, int(params.Replicas)
		status.Peers = len(overlays.Peers(n.Stack.Overlay))
		status.Copies = n.Stack.Records.Copies()
		status.Forged, status.Replayed = n.Stack.Dropped()
	}
}

func (n *Node) warnings() (warnings []string) {
	for _, dir := range n.dir.KeptAside() {
		warnings = append(warnings, fmt.Sprintf("a damaged store was kept aside as %s: remove it once nothing is missing", dir))
	}
	if last := n.dir.Last.Publisher; last != "" && last != n.Publisher {
		warnings = append(warnings, fmt.Sprintf(
			"last time this node published as %s, whose records it cannot change now: check Config.PublisherSecret", last))
	}
	return warnings
}

// WaitReady waits until the node has joined the overlay and holds its
// records. It fails early if the network refuses the node.
func (n *Node) WaitReady(ctx context.Context) error {
	select {
	case <-n.joinDone:
	case <-ctx.Done():
	}
	for ctx.Err() == nil {
		// The task keeps running after its caller gives up, so each one waits only briefly.
		ready, err := Call(ctx, n, func(t *wire.Task) (bool, error) {
			return n.Stack.Changed.Until(t, time.Second, n.Stack.Ready), nil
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
