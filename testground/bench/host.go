package main

import (
	"context"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

const loopback = "/ip4/127.0.0.1/tcp/0"

// newHost makes the host that every system is measured on. It has libp2p's
// default security and muxer, and no limit that could hold a system back.
func newHost(more ...libp2p.Option) (host.Host, error) {
	return libp2p.New(append(more,
		libp2p.ListenAddrStrings(loopback),
		// Passing the option to libp2p.Transport leaks memory for each host, which a soak
		// would count against waypost. So construct the transport here.
		libp2p.Transport(func(upgrader transport.Upgrader) (*tcp.TcpTransport, error) {
			return tcp.NewTCPTransport(upgrader, nil, nil, tcp.DisableReuseport())
		}),
		libp2p.ResourceManager(&network.NullResourceManager{}),
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(),
	)...)
}

func newHosts(count int) (hosts []host.Host, err error) {
	hosts = make([]host.Host, count)
	for i := range hosts {
		if hosts[i], err = newHost(); err != nil {
			return nil, err
		}
	}
	return hosts, nil
}

func connect(ctx context.Context, from, to host.Host) error {
	return from.Connect(ctx, peer.AddrInfo{ID: to.ID(), Addrs: to.Addrs()})
}

// connectAll keeps handshakes out of the measured rounds.
func connectAll(ctx context.Context, hosts []host.Host) error {
	_, err := inParallel(ctx, len(hosts), 8, func(ctx context.Context, i int) error {
		for _, other := range hosts[:i] {
			if err := connect(ctx, hosts[i], other); err != nil {
				return err
			}
		}
		return nil
	})
	return err
}
