package waypost

import (
	"bytes"
	"context"
	"fmt"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/node"
	"github.com/waypost/waypost/protocols/broadcast"
)

// Message is a broadcast whose signature has been checked.
type Message struct {
	From  string // the sender's peer ID
	Topic string
	Data  []byte
}

// MissedError tells a listener that messages were lost at this point. The
// listener still works.
type MissedError struct {
	// Count is 0 if it is not known, as when a client had to turn to another member.
	Count int
}

func (e *MissedError) Error() string {
	if e.Count == 0 {
		return "messages may have been missed while this node was out of touch"
	}
	return fmt.Sprintf("the listener fell behind, and missed %d of the messages", e.Count)
}

// Listener hears one topic. Its methods are safe for concurrent use.
type Listener struct{ subscription *node.Subscription }

// Listen returns a listener that hears every message sent on a topic from now
// on, until it is closed. Ctx bounds only this call.
func (n *Node) Listen(ctx context.Context, topic string) (*Listener, error) {
	if err := broadcast.Check(topic, 0); err != nil {
		return nil, errkind.Invalid("%w", err)
	}
	subscription, err := n.core.Subscribe(ctx, topic)
	if err != nil {
		return nil, err
	}
	return &Listener{subscription}, nil
}

// Next waits for the next message. A listener that falls far behind does not
// slow the network: it loses its oldest messages, and Next then returns a
// [*MissedError] once. After the listener or the node is closed, it fails with
// [ErrUnavailable].
func (l *Listener) Next(ctx context.Context) (Message, error) {
	event, err := l.subscription.Next(ctx)
	switch {
	case err != nil:
		return Message{}, err
	case event.Lost:
		return Message{}, &MissedError{event.Count}
	}
	m := event.Message
	return Message{From: m.From.String(), Topic: m.Topic, Data: bytes.Clone(m.Data)}, nil
}

// Close stops the listener, and drops the messages that it holds.
func (l *Listener) Close() { l.subscription.Close() }
