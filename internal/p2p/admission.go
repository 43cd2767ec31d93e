package p2p

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
)

const (
	handshakeTimeout = 5 * time.Second
	nonceLen         = 32
	// maxHello holds the largest contact, with room for later releases.
	maxHello = 16 << 10

	proofDomain  = "waypost-admission-1"
	roleOpener   = "opener"
	roleAcceptor = "acceptor"
)

// Why a peer and this node do not admit each other. Trying again will not help.
// A request's error matches them, beside [wire.ErrUnreachable].
var (
	ErrWrongKey    = errors.New("refused: its network key differs from this node's")
	ErrPeerPrivate = errors.New("refused: its network is private, and this node has no network key")
	ErrPeerOpen    = errors.New("refused: its network is open, and this node has a network key")

	errNoNode = errors.New("it is a libp2p peer, but no waypost node is running on it")
)

// NotAdmitted reports whether err says that a peer is in another network.
func NotAdmitted(err error) bool {
	return errors.Is(err, ErrWrongKey) || errors.Is(err, ErrPeerPrivate) || errors.Is(err, ErrPeerOpen)
}

func isRefusal(err error) bool { return NotAdmitted(err) || errors.Is(err, errNoNode) }

// admission is the handshake that begins every stream:
//
//	opener:   hello
//	acceptor: hello, proof
//	opener:   proof, frames...
type admission struct {
	key      []byte
	warnings *rate.Limiter
}

func newAdmission(key []byte) admission {
	return admission{key: slices.Clone(key), warnings: rate.NewLimiter(1, 20)}
}

// transcript is what a proof covers, beside the role of its maker.
type transcript struct {
	opener, acceptor           peer.ID
	protocol                   string
	openerHello, acceptorHello []byte
}

func (a *admission) proof(role string, t transcript) []byte {
	mac := hmac.New(sha256.New, a.key)
	for _, part := range []string{
		proofDomain, role, string(t.opener), string(t.acceptor), t.protocol, string(t.openerHello), string(t.acceptorHello),
	} {
		mac.Write(prefixed([]byte(part)))
	}
	return mac.Sum(nil)
}

func (a *admission) open(s *stream, self wire.Peer) error {
	_ = s.raw.SetDeadline(time.Now().Add(handshakeTimeout)) // a mock stream has none
	t := transcript{opener: self.ID, acceptor: s.raw.Conn().RemotePeer(), protocol: string(s.raw.Protocol())}
	var err error
	if t.openerHello, err = a.hello(self); err != nil {
		return err
	}
	began := time.Now()
	if _, err = s.rw.Write(prefixed(t.openerHello)); err != nil {
		return err
	}
	if t.acceptorHello, err = readHello(s.rw); err != nil {
		return err
	}
	s.rtt = time.Since(began)
	verdict := a.check(s, t.acceptorHello, a.proof(roleAcceptor, t))
	// Send the proof even to a peer that is refused, so that it too can log what is
	// wrong. That gives nothing away: the proof is valid on this stream only.
	_, err = s.rw.Write(a.proof(roleOpener, t))
	if verdict != nil {
		_, _ = s.rw.Read(make([]byte, 1)) // a reset now could overtake the proof
		return verdict
	}
	_ = s.raw.SetDeadline(time.Time{})
	return err
}

func (a *admission) accept(s *stream, self wire.Peer) error {
	_ = s.raw.SetDeadline(time.Now().Add(handshakeTimeout))
	t := transcript{opener: s.raw.Conn().RemotePeer(), acceptor: self.ID, protocol: string(s.raw.Protocol())}
	var err error
	if t.openerHello, err = readHello(s.rw); err != nil {
		return err
	}
	if t.acceptorHello, err = a.hello(self); err != nil {
		return err
	}
	began := time.Now()
	if _, err = s.rw.Write(append(prefixed(t.acceptorHello), a.proof(roleAcceptor, t)...)); err != nil {
		return err
	}
	err = a.check(s, t.openerHello, a.proof(roleOpener, t))
	s.rtt = time.Since(began)
	_ = s.raw.SetDeadline(time.Time{})
	return err
}

func (a *admission) hello(self wire.Peer) ([]byte, error) {
	h := &Hello{Nonce: make([]byte, nonceLen), Open: len(a.key) == 0, Contact: self.Contact()}
	_, _ = rand.Read(h.Nonce) // never fails
	return proto.Marshal(h)
}

// check reads the peer's proof and, if all is well, sets s.peer.
func (a *admission) check(s *stream, hello, want []byte) error {
	got := make([]byte, sha256.Size)
	if _, err := io.ReadFull(s.rw, got); err != nil {
		return err
	}
	var h Hello
	if err := proto.Unmarshal(hello, &h); err != nil {
		return fmt.Errorf("its hello is malformed: %w", err)
	}
	p, ok := wire.PeerFrom(h.GetContact())
	switch open := len(a.key) == 0; {
	case open && !h.GetOpen():
		return ErrPeerPrivate
	case !open && h.GetOpen():
		return ErrPeerOpen
	case !hmac.Equal(got, want):
		return ErrWrongKey
	case len(h.GetNonce()) != nonceLen:
		return fmt.Errorf("its nonce has %d bytes, not %d", len(h.GetNonce()), nonceLen)
	case !ok || p.ID != s.raw.Conn().RemotePeer():
		return errors.New("its contact is missing, past the limits, or another peer's")
	}
	s.peer = p
	return nil
}

// readHello takes no byte more than the hello, since frames may follow.
func readHello(r io.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(byteReader{r})
	if err != nil {
		return nil, err
	}
	if size > maxHello {
		return nil, fmt.Errorf("its hello of %d bytes is past the limit of %d", size, maxHello)
	}
	hello := make([]byte, size)
	_, err = io.ReadFull(r, hello)
	return hello, err
}

type byteReader struct{ io.Reader }

func (r byteReader) ReadByte() (byte, error) {
	var b [1]byte
	_, err := io.ReadFull(r, b[:])
	return b[0], err
}

func prefixed(data []byte) []byte {
	return append(binary.AppendUvarint(nil, uint64(len(data))), data...)
}

// logRefusal warns at a bounded rate, since any peer can cause refusals at will.
func (a *admission) logRefusal(conn network.Conn, err error) {
	write := log.Debugw
	if NotAdmitted(err) && a.warnings.Allow() {
		write = log.Warnw
	}
	write("did not admit a peer", "peer", conn.RemotePeer(), "addr", conn.RemoteMultiaddr(), "why", err)
}
