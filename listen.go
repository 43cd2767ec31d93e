package waypost

import (
	"bytes"
	"context"
	"fmt"
	"sync"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/broadcast"
)

// backlogBytes is how far a listener may fall behind: 25,000 messages of 256
// bytes, or 15 of the largest.
const backlogBytes = 32 << 20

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
type Listener struct {
	node *Node
	stop func() // only the protocols' owner may touch it

	mu      sync.Mutex
	backlog broadcast.Backlog
	missed  int  // counted elsewhere than in the backlog
	gap     bool // an unknown number were lost
	closed  bool
	news    chan struct{} // closed at the next change; nil if nobody waits
}

// Listen returns a listener that hears every message sent on a topic from now
// on, until it is closed. Ctx bounds only this call.
func (n *Node) Listen(ctx context.Context, topic string) (*Listener, error) {
	if err := broadcast.Check(topic, 0); err != nil {
		return nil, errkind.Invalid("%w", err)
	}
	l := &Listener{node: n, backlog: broadcast.Backlog{Limit: backlogBytes}}
	_, err := call(ctx, n, func(t *wire.Task) (none struct{}, err error) {
		l.stop, err = n.stack.Cast.Topics.Listen(t, topic, (*ear)(l))
		l.update(func() {}) // the caller may have given up meanwhile
		return none, err
	})
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// Next waits for the next message. A listener that falls far behind holds
// nobody up: it loses its oldest messages, and Next then returns a
// [*MissedError] once. After the listener or the node is closed, it fails with
// [ErrUnavailable].
func (l *Listener) Next(ctx context.Context) (Message, error) {
	for {
		m, news, err := l.take()
		switch {
		case err != nil:
			return Message{}, err
		case news == nil:
			return Message{From: m.From.String(), Topic: m.Topic, Data: bytes.Clone(m.Data)}, nil
		}
		select {
		case <-news:
		case <-ctx.Done():
			return Message{}, classify(ctx.Err())
		case <-l.node.life.Done():
			return Message{}, classify(p2p.ErrClosed)
		}
	}
}

// take returns a message, an error, or a channel to wait on.
func (l *Listener) take() (m broadcast.Message, news <-chan struct{}, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	missed := l.missed + l.backlog.Missed()
	l.missed = 0
	switch {
	case l.closed:
		return m, nil, errkind.Unavailable("the listener is closed")
	case missed > 0:
		return m, nil, &MissedError{missed}
	case l.gap:
		l.gap = false
		return m, nil, &MissedError{}
	}
	m, ok := l.backlog.Pop()
	if ok {
		return m, nil, nil
	}
	if l.news == nil {
		l.news = make(chan struct{})
	}
	return m, l.news, nil
}

// Close stops the listener, and drops the messages that it holds.
func (l *Listener) Close() {
	l.mu.Lock()
	l.closed, l.backlog = true, broadcast.Backlog{}
	l.wake()
	l.mu.Unlock()
	_ = l.node.driver.Post(func() { l.update(func() {}) }) // failing that, the next message does it
}

// update is for the protocols' owner. It changes the listener, or takes it off
// its topic if it has been closed.
func (l *Listener) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		change()
		l.wake()
	} else if l.stop != nil {
		l.stop()
	}
}

func (l *Listener) wake() {
	if l.news != nil {
		close(l.news)
		l.news = nil
	}
}

// ear is a Listener as the protocol sees it, which keeps these methods private.
type ear Listener

func (e *ear) Hear(m broadcast.Message) { (*Listener)(e).update(func() { e.backlog.Push(m) }) }

func (e *ear) Miss(count int) {
	(*Listener)(e).update(func() { e.missed, e.gap = e.missed+count, e.gap || count == 0 })
}
