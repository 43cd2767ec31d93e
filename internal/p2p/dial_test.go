package p2p_test

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/quic-go/quic-go"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/wire"
)

// midDial acts after libp2p has found an address's transport, and before it uses it.
type midDial struct {
	connmgr.ConnectionGater // nil, since the dial gets no further
	act                     func()
}

func (*midDial) InterceptPeerDial(peer.ID) bool { return true }

func (g *midDial) InterceptAddrDial(peer.ID, ma.Multiaddr) bool {
	g.act()
	return true
}

func TestAHostThatClosesInMidDialFailsTheCallAndDoesNotPanic(t *testing.T) {
	gater := new(midDial)
	h, err := libp2p.New(libp2p.ListenAddrStrings(p2ptest.TCP), libp2p.ConnectionGater(gater))
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	gater.act = func() { _ = h.Network().Close() }

	from := p2ptest.StartWith(t, p2p.Config{Host: h, NetworkKey: p2ptest.Key()})
	if err := callEcho(from, p2ptest.Start(t, 1)[0].Self(), 1); !wire.Gone(err) {
		t.Fatalf("got %v, want the peer to be unreachable", err)
	}
}

// A node whose clock is ahead accepts its peer's certificate, and is refused only after the dial.
func TestARefusedCertificateIsPutDownToTheClocks(t *testing.T) {
	key, _, err := crypto.GenerateEd25519Key(nil)
	must(t, err)
	id, err := peer.IDFromPrivateKey(key)
	must(t, err)
	identity, err := libp2ptls.NewIdentity(key)
	must(t, err)
	config, _ := identity.ConfigForPeer("")
	config.VerifyPeerCertificate = func([][]byte, [][]*x509.Certificate) error { return errors.New("not yet valid") }
	listener, err := quic.ListenAddr("127.0.0.1:0", config, nil)
	must(t, err)
	defer func() { must(t, listener.Close()) }()

	to := parsePeer(t, fmt.Sprintf("/ip4/127.0.0.1/udp/%d/quic-v1/p2p/%s", listener.Addr().(*net.UDPAddr).Port, id))
	// libp2p drops the reason if it closes the connection first. A node then learns it at its next probe.
	asker := p2ptest.Start(t, 1, p2ptest.QUIC)[0]
	for range 10 {
		if err = callEcho(asker, to, 1); errors.Is(err, wire.ErrClocks) {
			return
		}
	}
	t.Errorf("got %v", err)
}
