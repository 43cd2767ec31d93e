package wire

import (
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"
)

// Bounds on slow requests in service; past them, callers hear ErrBusy. Each may
// hold a task's stack and its message.
const (
	maxServing        = 8192
	maxServingForPeer = 4096
)

type servingKey struct {
	peer peer.ID
	id   uint64
}

// incoming is what it takes to answer a request.
type incoming struct {
	node     *node
	from     Peer
	link     *link // nil when the node called itself
	protocol *Protocol
	id       uint64
	instance uint8
	method   uint8
	notice   bool
}

func (e *Env) handle(m *method, handler func(incoming, Frame)) {
	e.handlers = growTo(e.handlers, int(e.instance))
	e.handlers[e.instance] = growTo(e.handlers[e.instance], m.index)
	e.handlers[e.instance][m.index] = handler
	e.driver.Serve(m.protocol)
}

// growTo extends a slice with zero values until index is valid.
func growTo[T any](s []T, index int) []T { return append(s, make([]T, max(index+1-len(s), 0))...) }

func (n *node) handler(m *method, instance uint8) func(incoming, Frame) {
	if m == nil || int(instance) >= len(n.handlers) || m.index >= len(n.handlers[instance]) {
		return nil
	}
	return n.handlers[instance][m.index]
}

// Served counts the requests that handlers have been given, as a measure of load.
func (n *node) Served() uint64 { return n.served }

func (n *node) receive(from Peer, f Frame) {
	in := incoming{node: n, from: from, protocol: f.Protocol, id: f.ID, instance: f.Instance, method: f.Method, notice: f.Kind == KindNotice}
	if from.ID != n.self.ID {
		in.link = n.link(from)
		n.heardFrom(in.link)
	}
	switch f.Kind {
	case KindRequest, KindNotice:
		n.serve(in, f)
	case KindProbe:
		if _, ok := n.serving[servingKey{from.ID, f.ID}]; ok {
			in.send(KindServing, nil, nil)
		} else {
			in.send(KindUnknown, nil, nil)
		}
	default:
		n.answered(from, f)
	}
}

func (n *node) serve(in incoming, f Frame) {
	m := f.Protocol.methods[f.Method]
	handler := n.handler(m, f.Instance)
	key := servingKey{in.from.ID, f.ID}
	_, again := n.serving[key]
	switch {
	case m == nil:
		in.send(KindFailure, nil, failureOf(Refuse(f.Name()+" is not a method that this release knows")))
	case f.Method == 0:
		in.send(KindReply, nil, &Empty{})
	case handler == nil:
		in.send(KindFailure, nil, failureOf(ErrAbsent))
	case in.notice:
		handler(in, f)
	case again:
		// A duplicate of a request that is still being served. One reply answers both.
	case m.slow && (len(n.serving) >= maxServing || in.link != nil && in.link.serving >= maxServingForPeer):
		in.send(KindFailure, nil, failureOf(fmt.Errorf("node %s is %w", n.self, ErrBusy)))
	default:
		n.served++
		if in.link != nil {
			in.link.serving++
		}
		n.handling = key
		handler(in, f)
		if n.handling == key {
			n.serving[key], n.handling = struct{}{}, servingKey{}
		}
	}
}

func (in incoming) answer(kind Kind, route *Route, body proto.Message) {
	n, key := in.node, servingKey{in.from.ID, in.id}
	if in.notice || n.closed {
		return
	}
	if n.handling == key {
		n.handling = servingKey{}
	} else if _, ok := n.serving[key]; ok {
		delete(n.serving, key)
	} else {
		return
	}
	if in.link != nil {
		in.link.serving--
	}
	in.send(kind, route, body)
}

func (in incoming) send(kind Kind, route *Route, body proto.Message) {
	if in.notice {
		return
	}
	f := Frame{Protocol: in.protocol, Kind: kind, Instance: in.instance, Method: in.method, ID: in.id, Route: route, Body: body}
	// A reply that cannot be encoded would be asked for again and again. Send a failure
	// instead.
	if _, err := in.node.send(in.from, f); err != nil && kind == KindReply {
		in.send(KindFailure, nil, failureOf(err))
	}
}
