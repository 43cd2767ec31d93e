package node

import (
	"context"
	"sync"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/broadcast"
)

// backlogBytes is how far a subscriber may fall behind: 25,000 messages of 256
// bytes, or 15 of the largest.
const backlogBytes = 32 << 20

// Subscription buffers one topic's messages between the event loop, which must
// never wait, and a caller that may be slow. Its methods are safe for concurrent use.
type Subscription struct {
	node        *Node
	unsubscribe func() // belongs to the event loop

	mu      sync.Mutex
	backlog broadcast.Backlog
	missed  int  // messages lost before they reached the backlog, which counts its own losses
	gap     bool // an unknown number were lost
	closed  bool
	changed chan struct{} // closed at the next change; nil if nobody waits
}

// Event is the next message, unless Lost says that messages were lost at this point.
type Event struct {
	Message broadcast.Message
	Lost    bool
	// Count is how many were lost, or 0 if that is not known.
	Count int
}

// Subscribe starts buffering the messages of a topic. Ctx bounds only this call.
func (n *Node) Subscribe(ctx context.Context, topic string) (*Subscription, error) {
	s := &Subscription{node: n, backlog: broadcast.Backlog{Limit: backlogBytes}}
	_, err := Call(ctx, n, func(t *wire.Task) (none struct{}, err error) {
		s.unsubscribe, err = n.Stack.Cast.Topics.Listen(t, topic, s)
		// If the caller gave up meanwhile, it closed s too early to unsubscribe. Do it now.
		s.update(func() {})
		return none, err
	})
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Next waits for the next event.
func (s *Subscription) Next(ctx context.Context) (Event, error) {
	for {
		event, changed, err := s.poll()
		if changed == nil {
			return event, err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return Event{}, Classify(ctx.Err())
		case <-s.node.Closing():
			return Event{}, Classify(p2p.ErrClosed)
		}
	}
}

// poll returns an event, an error, or a channel to wait on.
func (s *Subscription) poll() (_ Event, changed <-chan struct{}, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	missed := s.missed + s.backlog.Missed()
	s.missed = 0
	switch {
	case s.closed:
		return Event{}, nil, errkind.Unavailable("the listener is closed")
	case missed > 0:
		return Event{Lost: true, Count: missed}, nil, nil
	case s.gap:
		s.gap = false
		return Event{Lost: true}, nil, nil
	}
	if m, ok := s.backlog.Pop(); ok {
		return Event{Message: m}, nil, nil
	}
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return Event{}, s.changed, nil
}

// Close ends the subscription, and drops the messages that it holds.
func (s *Subscription) Close() {
	s.mu.Lock()
	s.closed, s.backlog = true, broadcast.Backlog{}
	s.wake()
	s.mu.Unlock()
	// Only the event loop may unsubscribe. If it is too busy to take this, it
	// unsubscribes when the next message arrives.
	_ = s.node.Driver.Post(func() { s.update(func() {}) })
}

// Hear is called by the event loop with each message.
func (s *Subscription) Hear(m broadcast.Message) { s.update(func() { s.backlog.Push(m) }) }

// Miss is called by the event loop when count messages were lost, or an unknown
// number if it is 0.
func (s *Subscription) Miss(count int) {
	s.update(func() { s.missed, s.gap = s.missed+count, s.gap || count == 0 })
}

// update applies a change, or unsubscribes if the subscription has been closed.
// It must be called on the event loop.
func (s *Subscription) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		change()
		s.wake()
	} else if s.unsubscribe != nil {
		s.unsubscribe()
	}
}

func (s *Subscription) wake() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}
