package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"
)

// Kind says what a frame is for.
type Kind uint8

// The kinds of frame, as numbered on the wire.
const (
	KindRequest Kind = iota + 1
	KindReply
	KindFailure
	KindNotice  // a request that wants no reply
	KindProbe   // is the request with this id still being served?
	KindServing // it is
	KindUnknown // it is not: the request or its reply was lost
)

// Frame is one message between two peers.
type Frame struct {
	Protocol *Protocol
	Kind     Kind
	Instance uint8 // which instance of the overlay it is for
	Method   uint8
	ID       uint64 // pairs a reply or probe with its request
	Route    *Route
	Body     proto.Message // nil in probes, their answers, and frames of an unknown method
}

// Name returns "protocol.method", for logs and counts.
func (f Frame) Name() string {
	if m := f.Protocol.methods[f.Method]; m != nil {
		return m.name
	}
	return fmt.Sprintf("%s.%d", f.Protocol.Name, f.Method)
}

const headerLen = 3

var errShortFrame = errors.New("frame is cut short")

// Append adds the frame, with its length prefix, to buf. A frame past its
// protocol's limit is an error and leaves buf as it was.
func (f Frame) Append(buf []byte) ([]byte, error) {
	routeLen, bodyLen := 0, 0
	if f.Route != nil {
		routeLen = proto.Size(f.Route) + 1 // 0 stands for no route
	}
	if f.Body != nil {
		bodyLen = proto.Size(f.Body)
	}
	head := append(make([]byte, 0, headerLen+2*binary.MaxVarintLen64), byte(f.Kind), f.Instance, f.Method)
	head = binary.AppendUvarint(head, f.ID)
	head = binary.AppendUvarint(head, uint64(routeLen))
	size := len(head) + max(routeLen-1, 0) + bodyLen
	if size > f.Protocol.MaxFrame {
		return buf, Refuse(fmt.Sprintf("%s: a frame of %d bytes is past the limit of %d", f.Name(), size, f.Protocol.MaxFrame))
	}
	out := append(binary.AppendUvarint(buf, uint64(size)), head...)
	sized := proto.MarshalOptions{UseCachedSize: true}
	var err error
	if f.Route != nil {
		out, err = sized.MarshalAppend(out, f.Route)
	}
	if f.Body != nil && err == nil {
		out, err = sized.MarshalAppend(out, f.Body)
	}
	if err != nil {
		return buf, Refuse(fmt.Sprintf("%s: %v", f.Name(), err))
	}
	return out, nil
}

// Decode reads one frame, without its length prefix. It keeps no part of data
// and may be called from any goroutine. A method that this release does not
// know is no error, so that a later release can add one.
func (p *Protocol) Decode(data []byte) (Frame, error) {
	if len(data) < headerLen {
		return Frame{}, errShortFrame
	}
	f := Frame{Protocol: p, Kind: Kind(data[0]), Instance: data[1], Method: data[2]}
	if f.Kind < KindRequest || f.Kind > KindUnknown {
		return Frame{}, fmt.Errorf("frame has the unknown kind %d", f.Kind)
	}
	data = data[headerLen:]
	id, n := binary.Uvarint(data)
	if n <= 0 {
		return Frame{}, errShortFrame
	}
	f.ID, data = id, data[n:]
	routeLen, n := binary.Uvarint(data)
	if n <= 0 || routeLen > uint64(len(data)-n)+1 {
		return Frame{}, errShortFrame
	}
	data = data[n:]
	if routeLen > 0 {
		f.Route = new(Route)
		if err := proto.Unmarshal(data[:routeLen-1], f.Route); err != nil {
			return Frame{}, fmt.Errorf("%s: route: %w", f.Name(), err)
		}
		data = data[routeLen-1:]
	}
	if f.Body = p.newBody(f.Kind, f.Method); f.Body != nil {
		if err := proto.Unmarshal(data, f.Body); err != nil {
			return Frame{}, fmt.Errorf("%s: %w", f.Name(), err)
		}
	}
	return f, nil
}

func (p *Protocol) newBody(kind Kind, number uint8) proto.Message {
	m := p.methods[number]
	switch {
	case kind == KindFailure:
		return new(Failure)
	case m == nil:
		return nil
	case kind == KindRequest, kind == KindNotice:
		return m.request.ProtoReflect().New().Interface()
	case kind == KindReply:
		return m.reply.ProtoReflect().New().Interface()
	}
	return nil
}
