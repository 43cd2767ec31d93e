package waypost

import (
	"bytes"
	"context"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/broadcast"
)

// Delivery says how far a broadcast got.
type Delivery struct {
	// Reached counts the members that have the message, whether or not anybody
	// listens there. It includes this node, unless that is a client.
	Reached int `json:"reached"`
	// Complete is false if a live member may have been missed, because it
	// refused the message or stayed busy for more than a minute.
	Complete bool `json:"complete"`
}

// Broadcast sends a signed message to every member, and waits until they have
// it. Each [Listener] on the topic hears it once, this node's included. A topic
// is text of at most 255 bytes, and a message is under 1 MiB.
//
// Many broadcasts may be under way at once, in which case they may arrive in any
// order. When they outrun the network, Broadcast waits. If ctx ends first the
// message may still be delivered, and sending it again makes a second message.
func (n *Node) Broadcast(ctx context.Context, topic string, data []byte) (Delivery, error) {
	if err := broadcast.Check(topic, len(data)); err != nil {
		return Delivery{}, errkind.Invalid("%w", err)
	}
	data = bytes.Clone(data)
	return node.Call(ctx, n.core, func(t *wire.Task) (Delivery, error) {
		result, err := n.core.Stack.Cast.Topics.Send(t, topic, data)
		return Delivery(result), err
	})
}
