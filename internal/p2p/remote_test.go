package p2p

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/waypost/waypost/internal/wire"
)

func TestSilentPeersLoseTheirConnectionUnlessKept(t *testing.T) {
	p := wire.NewProtocol("trim", "1.0.0", 100)
	var nodes [3]*Driver
	for i := range nodes {
		d, err := New(Config{Listen: []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/0")}})
		if err != nil {
			t.Fatal(err)
		}
		defer d.Close() // other tests check it
		nodes[i] = d
	}
	d, kept, silent := nodes[0], nodes[1].Self(), nodes[2].Self()
	ping := func(to wire.Peer) {
		if _, err := Call(t.Context(), d, func(t *wire.Task) (time.Duration, error) { return d.env.Ping(t, p, to) }); err != nil {
			t.Fatal(err)
		}
	}
	ping(kept)
	ping(silent)
	conn := d.host.Network().ConnsToPeer(silent.ID)[0]
	closed := make(chan struct{}, 1)
	d.host.Network().Notify(&network.NotifyBundle{DisconnectedF: func(_ network.Network, c network.Conn) {
		if c == conn {
			closed <- struct{}{}
		}
	}})
	err := d.Run(t.Context(), func() {
		d.env.Keep("table", []wire.Peer{kept})
		for range maxIdlePeriods + 1 {
			d.trim()
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	select {
	case <-closed:
	case <-time.After(time.Minute):
		t.Fatal("the silent peer kept its connection")
	}
	if d.host.Network().Connectedness(kept.ID) != network.Connected {
		t.Fatal("the kept peer lost its connection")
	}
	ping(silent)
}
