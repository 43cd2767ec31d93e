package p2p

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	manet "github.com/multiformats/go-multiaddr/net"
	msmux "github.com/multiformats/go-multistream"

	"github.com/waypost/waypost/internal/wire"
)

// dialTimeout allows for two lost packets, which TCP sends again after 1 s and 3 s.
const dialTimeout = 5 * time.Second

var errNoAddrs = errors.New("it has no address that can be dialled")

// open gives a new send queue its stream and its first writer, on another goroutine.
func (d *Driver) open(q *sendQueue) {
	to, p, closing := q.remote.peer, q.protocol, slices.Clone(q.remote.closing)
	ctx, cancel := context.WithTimeout(d.ctx, dialTimeout)
	q.stopDial = cancel
	if given := q.remote.given; !given.IsZero() {
		d.noteAddrs(given)
	}
	d.opening.Add(1)
	d.streams.members.Go(func() {
		for _, conn := range closing {
			_ = conn.Close() // returns once the host has let go of it
		}
		s, err := d.connect(ctx, to, p)
		cancel()
		d.opening.Add(-1)
		if err != nil {
			d.enter(func() { d.openFailed(q, err) })
			return
		}
		d.post(func() { d.adopt(s, q) })
		d.streams.members.Go(func() { d.read(s) })
		d.writer(q, s)()
	})
}

func (d *Driver) openFailed(q *sendQueue, err error) {
	if q.dropped {
		return
	}
	r := q.remote
	log.Debugw("cannot open a stream", "peer", r.peer, "protocol", q.protocol.ID, "err", err)
	d.dropQueue(q)
	// A peer that has other streams was admitted and may well be alive, so only suspect
	// it, and let probes decide.
	if len(r.streams) > 0 {
		d.port.Closed(r.peer)
	} else {
		d.port.Unreachable(r.peer, err)
	}
}

// connect returns an admitted stream. Only the dial ends with ctx.
func (d *Driver) connect(ctx context.Context, to wire.Peer, p *wire.Protocol) (*stream, error) {
	for try := 1; ; try++ {
		began := time.Now()
		conn, err := d.dial(ctx, to)
		if err != nil {
			return nil, err
		}
		s, err := d.openOn(conn, p)
		if err == nil || isRefusal(err) || d.ctx.Err() != nil {
			return s, err
		}
		// In TLS 1.3 a dial succeeds before the peer has looked at our certificate.
		if badClock(err) {
			return nil, &dialError{fmt.Sprintf("%s: %s", conn.RemoteMultiaddr(), dialReason(err)), wire.ErrClocks}
		}
		if os.IsTimeout(err) {
			_ = conn.Close()
		}
		// An old connection may date from before the peer restarted, so try once more.
		if old := conn.Stat().Opened.Before(began); !old || try == 2 || ctx.Err() != nil {
			return nil, fmt.Errorf("the handshake at %s failed: %w", conn.RemoteMultiaddr(), err)
		}
	}
}

// noteAddrs adds to what dials of the next two minutes try.
func (d *Driver) noteAddrs(p wire.Peer) {
	d.host.Peerstore().AddAddrs(p.ID, addrsOf(p), peerstore.TempAddrTTL)
}

func (d *Driver) dial(ctx context.Context, to wire.Peer) (network.Conn, error) {
	d.noteAddrs(to)
	conn, err := dialAtOnce(ctx, d.host.Network(), to.ID)
	if err == nil {
		return conn, nil
	}
	// The peer may have dialled this node meanwhile.
	for _, conn := range slices.Backward(d.host.Network().ConnsToPeer(to.ID)) {
		if !conn.IsClosed() && !conn.Stat().Limited {
			return conn, nil
		}
	}
	return nil, explainDial(to, err)
}

// dialAtOnce skips libp2p's backoff after a failed dial, in which a restarted peer
// would look dead. Forcing the dial does that too, but panics in go-libp2p v0.52
// if the host closes meanwhile, so it is only for getting past a relay.
func dialAtOnce(ctx context.Context, dialer network.Dialer, to peer.ID) (network.Conn, error) {
	if s, ok := dialer.(*swarm.Swarm); ok {
		s.Backoff().Clear(to)
		if conn, err := s.DialPeer(ctx, to); err != nil || !conn.Stat().Limited {
			return conn, err
		}
	}
	return dialer.DialPeer(network.WithForceDirectDial(ctx, "waypost"), to)
}

// openOn does without the host's NewStream, which would wait a round trip for
// identify and another to agree on the protocol.
func (d *Driver) openOn(conn network.Conn, p *wire.Protocol) (*stream, error) {
	ctx, cancel := context.WithTimeout(d.ctx, handshakeTimeout)
	defer cancel()
	raw, err := conn.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	s := d.newStream(raw)
	s.protocol, s.rw = p, msmux.NewMSSelect(raw, protocol.ID(p.ID))
	if err = raw.SetProtocol(protocol.ID(p.ID)); err == nil {
		err = d.admission.open(s, d.Self())
	}
	if err != nil {
		s.close()
		// The peer takes the hello for a second choice of protocol, and may reset.
		var reset *network.StreamError
		if errors.Is(err, msmux.ErrNotSupported[protocol.ID]{}) ||
			errors.As(err, &reset) && reset.ErrorCode == network.StreamProtocolNegotiationFailed {
			err = errNoNode
		}
		return nil, err
	}
	return s, nil
}

// explainDial puts libp2p's account of a failed dial on one line, in a person's words.
func explainDial(to wire.Peer, err error) error {
	var failed *swarm.DialError
	var reasons []string
	var cause error
	switch {
	case errors.As(err, &failed) && len(failed.DialErrors) > 0:
		for _, attempt := range failed.DialErrors {
			reasons = append(reasons, fmt.Sprintf("%s: %s", attempt.Address, dialReason(attempt.Cause)))
		}
		slices.Sort(reasons)
		cause = dialCause(to, failed.DialErrors)
	case errors.Is(err, swarm.ErrNoAddresses):
		return errNoAddrs
	case errors.Is(err, swarm.ErrNoGoodAddresses):
		reasons = []string{fmt.Sprintf("%v: the name does not resolve, or the address cannot be dialled", addrsOf(to))}
	default:
		reasons = []string{fmt.Sprintf("%v: %s", addrsOf(to), dialReason(err))}
	}
	return &dialError{wire.Printable(strings.Join(reasons, "; ")), cause}
}

type dialError struct {
	text  string
	cause error // may be nil
}

func (e *dialError) Error() string { return e.text }
func (e *dialError) Unwrap() error { return e.cause }

// dialCause says what the attempts show beyond silence, if anything. A peer may announce an
// address that every host has, such as a container bridge's, so all its IP addresses must refuse.
func dialCause(to wire.Peer, attempts []swarm.TransportError) error {
	var refusing []net.IP
	for _, attempt := range attempts {
		if badClock(attempt.Cause) {
			return wire.ErrClocks
		}
		if ip, err := manet.ToIP(attempt.Address); err == nil && errors.Is(attempt.Cause, syscall.ECONNREFUSED) {
			refusing = append(refusing, ip)
		}
	}
	for _, addr := range addrsOf(to) {
		if ip, err := manet.ToIP(addr); err != nil || !slices.ContainsFunc(refusing, ip.Equal) {
			return nil
		}
	}
	if len(refusing) == 0 {
		return nil
	}
	return wire.ErrNotRunning
}

// badClock reports whether a TLS handshake failed on a certificate's dates. libp2p makes its
// own, valid from an hour before, and passes on only the text of the error. The side whose
// clock is ahead gets only an alert.
func badClock(err error) bool {
	text := err.Error()
	return strings.Contains(text, "certificate has expired or is not yet valid") || strings.Contains(text, "tls: bad certificate")
}

func dialReason(err error) string {
	var mismatch sec.ErrPeerIDMismatch
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return "connection refused (is the node running, and on that port?)"
	case badClock(err):
		return "the TLS handshake failed (are the two clocks over an hour apart?)"
	case errors.As(err, &mismatch):
		return fmt.Sprintf("another peer, %s, answers there (check the /p2p/ part)", mismatch.Actual)
	case errors.Is(err, context.DeadlineExceeded), os.IsTimeout(err):
		return fmt.Sprintf("no answer in %s (is the host up, and the port open in its firewall?)", dialTimeout)
	}
	return err.Error()
}
