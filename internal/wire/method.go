package wire

import (
	"fmt"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"
)

// Protocol is a set of methods that share a stream. Protocols and their methods
// are declared in package variables and never change afterwards.
type Protocol struct {
	Name     string // "chord"
	ID       string // "/waypost/chord/1.0.0"
	MaxFrame int    // a longer frame closes the stream

	methods [256]*method
	ping    Method[*Empty, *Empty]
}

// NewProtocol declares a protocol. Its method 0 is the ping that every Env answers.
func NewProtocol(name, version string, maxFrame int) *Protocol {
	p := &Protocol{Name: name, ID: "/waypost/" + name + "/" + version, MaxFrame: maxFrame}
	p.ping = NewMethod[*Empty, *Empty](p, 0, "ping")
	return p
}

type method struct {
	protocol       *Protocol
	number         uint8
	index          int // among the methods of all protocols
	name           string
	request, reply proto.Message // typed nil pointers
	slow           bool
	deadline       time.Duration
}

var declaredMethods atomic.Int32

// Method is one kind of request, with body Q and reply R.
type Method[Q, R proto.Message] struct{ m *method }

// NewMethod declares a method whose handler replies at once. Its calls measure
// the round trip, and are served even by a node that is otherwise full.
func NewMethod[Q, R proto.Message](p *Protocol, number uint8, name string) Method[Q, R] {
	if p.methods[number] != nil {
		panic(fmt.Sprintf("wire: %s has two methods numbered %d", p.Name, number))
	}
	var q Q
	var r R
	m := &method{protocol: p, number: number, name: p.Name + "." + name, request: q, reply: r, deadline: promptDeadline}
	m.index = int(declaredMethods.Add(1)) - 1
	p.methods[number] = m
	return Method[Q, R]{m}
}

// NewSlowMethod declares a method whose handler may wait for other nodes or the
// disk. A caller gives up on a live peer after deadline.
func NewSlowMethod[Q, R proto.Message](p *Protocol, number uint8, name string, deadline time.Duration) Method[Q, R] {
	m := NewMethod[Q, R](p, number, name)
	m.m.slow, m.m.deadline = true, deadline
	return m
}

// Name returns "protocol.method".
func (m Method[Q, R]) Name() string { return m.m.name }

// Handle serves the method on env's instance. The handler answers each request
// exactly once, now or later.
func (m Method[Q, R]) Handle(env *Env, handler func(Request[Q, R])) {
	env.handle(m.m, func(in incoming, f Frame) {
		handler(Request[Q, R]{From: in.from, Body: f.Body.(Q), Route: f.Route, in: in})
	})
}

// Start sends a request, and later calls done exactly once. A node may call itself.
func (m Method[Q, R]) Start(env *Env, to Peer, q Q, done func(R, error)) {
	env.call(m.m, to, nil, q, func(f Frame, err error) {
		r, _ := f.Body.(R)
		done(r, err)
	})
}

// StartRouted is Start with a route beside the request and the reply.
func (m Method[Q, R]) StartRouted(env *Env, to Peer, route *Route, q Q, done func(R, *Route, error)) {
	env.call(m.m, to, route, q, func(f Frame, err error) {
		r, _ := f.Body.(R)
		done(r, f.Route, err)
	})
}

// Call sends a request and waits for the reply.
func (m Method[Q, R]) Call(t *Task, env *Env, to Peer, q Q) (reply R, err error) {
	t.Wait(func(wake func()) {
		m.Start(env, to, q, func(r R, e error) { reply, err = r, e; wake() })
	})
	return reply, err
}

// Notify sends a request that wants no reply and may be lost. The error is
// [ErrBusy] when the queue to the peer is full.
func (m Method[Q, R]) Notify(env *Env, to Peer, q Q) error {
	_, err := env.send(to, Frame{Protocol: m.m.protocol, Kind: KindNotice, Instance: env.instance, Method: m.m.number, Body: q})
	return err
}

// Request is a request being served. Answering a notice does nothing.
type Request[Q, R proto.Message] struct {
	From Peer
	Body Q
	// Route is the one that came with the request. Whatever it is when Reply is
	// called goes back with the reply.
	Route *Route

	in incoming
}

// Reply answers the request.
func (r Request[Q, R]) Reply(body R) { r.in.answer(KindReply, r.Route, body) }

// Fail answers the request with an error.
func (r Request[Q, R]) Fail(err error) { r.in.answer(KindFailure, nil, failureOf(err)) }

// Finish answers with err if there is one, and with body if not.
func (r Request[Q, R]) Finish(body R, err error) {
	if err != nil {
		r.Fail(err)
		return
	}
	r.Reply(body)
}
