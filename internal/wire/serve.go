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

type handlerKey struct {
	method   *method
	instance uint8
}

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
	e.handlers[handlerKey{m, e.instance}] = handler
	e.driver.Serve(m.protocol)
}

// Served counts the requests that handlers have been given, as a measure of load.
func (n *node) Served() uint64 { return n.served }

func (n *node) receive(from Peer, f Frame) {
	in := incoming{node: n, from: from, protocol: f.Protocol, id: f.ID, instance: f.Instance, method: f.Method, notice: f.Kind == KindNotice}
	if from.ID != n.self.ID {
		in.link = n.link(from)
		in.link.down = 0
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
	handler := n.handlers[handlerKey{m, f.Instance}]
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
		// The first copy's reply answers both.
	case m.slow && (len(n.serving) >= maxServing || in.link != nil && in.link.serving >= maxServingForPeer):
		in.send(KindFailure, nil, failureOf(fmt.Errorf("node %s is %w", n.self, ErrBusy)))
	default:
		n.served++
		n.serving[key] = struct{}{}
		if in.link != nil {
			in.link.serving++
		}
		handler(in, f)
	}
}

func (in incoming) answer(kind Kind, route *Route, body proto.Message) {
	key := servingKey{in.from.ID, in.id}
	if _, ok := in.node.serving[key]; !ok || in.notice || in.node.closed {
		return
	}
	delete(in.node.serving, key)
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
	// A reply that cannot be encoded would be asked for again and again.
	if _, err := in.node.send(in.from, f); err != nil && kind == KindReply {
		in.send(KindFailure, nil, failureOf(err))
	}
}
