package p2p_test

import (
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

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
