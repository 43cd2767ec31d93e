package p2p

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxHandshakes bounds the streams from peers that are not yet admitted.
	maxHandshakes = 1024
	// maxDelivery frames of one stream reach the event loop before others get a turn.
	maxDelivery = 256
)

// stream is a libp2p stream of one waypost protocol.
type stream struct {
	raw      network.Stream
	rw       io.ReadWriter // raw, or raw behind the choice of protocol
	inbound  bool
	protocol *wire.Protocol
	peer     wire.Peer // as it introduced itself
	rtt      time.Duration
	cancel   context.CancelFunc // resets it, without waiting
	detach   func() bool

	// Only the event loop touches these.
	remote  *remote
	dropped bool
}

func (d *Driver) newStream(raw network.Stream) *stream {
	ctx, cancel := context.WithCancel(d.ctx)
	return &stream{raw: raw, rw: raw, cancel: cancel, detach: context.AfterFunc(ctx, func() { _ = raw.Reset() })}
}

func (s *stream) close() {
	s.detach()
	s.cancel()
	_ = s.raw.Reset()
}

// accept serves a stream that a peer has opened.
func (d *Driver) accept(raw network.Stream) {
	if !d.streams.join() {
		_ = raw.Reset()
		return
	}
	defer d.streams.members.Done()
	s := d.newStream(raw)
	s.inbound = true
	if !d.admit(s) {
		s.close()
		return
	}
	frames := &frameReader{from: s.rw}
	if s.protocol = d.replyAbsentUntilServed(s, frames); s.protocol == nil || !d.enter(func() { d.adopt(s, nil) }) {
		s.close()
		return
	}
	d.readFrom(s, frames)
}

func (d *Driver) admit(s *stream) bool {
	defer d.handshakes.Add(-1)
	if d.handshakes.Add(1) > maxHandshakes {
		return false
	}
	err := d.admission.accept(s, d.Self())
	if err != nil {
		d.admission.logRefusal(s.raw.Conn(), err)
	}
	return err == nil
}

// unserved reads the headers of a protocol that has no handlers here.
var unserved = wire.NewProtocol("unserved", "0", 16<<20)

// replyAbsentUntilServed answers as an Env without handlers would, so that a node
// that is starting does not look dead. It returns the stream's protocol once that is
// served, or nil if the stream ends first.
func (d *Driver) replyAbsentUntilServed(s *stream, frames *frameReader) *wire.Protocol {
	for {
		if p, ok := d.protocols.Load(s.raw.Protocol()); ok {
			return p.(*wire.Protocol)
		}
		data, err := frames.next(unserved.MaxFrame)
		if err != nil {
			return nil
		}
		if data == nil {
			if frames.fill() != nil {
				return nil
			}
			continue
		}
		f, err := unserved.Decode(data)
		switch {
		case err != nil:
			return nil
		case f.Kind == wire.KindProbe:
			f.Kind = wire.KindUnknown
		case f.Kind != wire.KindRequest:
			continue
		case f.Method == 0:
			f.Kind = wire.KindReply
		default:
			f.Kind, f.Body = wire.KindFailure, &wire.Failure{Code: wire.Failure_ABSENT, Text: wire.ErrAbsent.Error()}
		}
		f.Route = nil
		if data, err = f.Append(nil); err == nil {
			_, err = s.rw.Write(data)
		}
		if err != nil {
			return nil
		}
	}
}

func (d *Driver) read(s *stream) { d.readFrom(s, &frameReader{from: s.rw}) }

// readFrom hands the stream's frames to the event loop until the stream ends.
func (d *Driver) readFrom(s *stream, frames *frameReader) {
	var batch []wire.Frame
	taken := make(chan struct{}, 1)
	deliver := func() {
		if !s.dropped {
			s.remote.active, s.remote.probed = true, 0
		}
		for _, f := range batch {
			if !s.dropped {
				d.port.Deliver(s.peer, f)
			}
		}
		taken <- struct{}{}
	}
	var err error
	for err == nil {
		batch, err = frames.decode(s.protocol, batch[:0])
		if err != nil {
			log.Warnw("closing a stream that carried a bad frame", "peer", s.peer, "protocol", s.protocol.ID, "err", err)
		}
		if len(batch) == 0 {
			if err == nil {
				err = frames.fill()
			}
			continue
		}
		if d.enter(deliver) && d.await(taken) {
			clear(batch)
		}
	}
	if !errors.Is(err, io.EOF) {
		log.Debugw("stream ended", "peer", s.peer, "protocol", s.protocol.ID, "err", err)
	}
	s.close()
	d.enter(func() { d.streamEnded(s) })
}

// await reports false if the Env has stopped instead.
func (d *Driver) await(taken <-chan struct{}) bool {
	select {
	case <-taken: // the usual case, which is much cheaper without the second channel
		return true
	default:
	}
	select {
	case <-taken:
		return true
	case <-d.stopped:
		return false
	}
}
