package p2p

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/gologshim"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/p2p/transport/websocket"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
)

const (
	// Past highConns, the least valued connections are closed until lowConns are
	// left. Past maxConns, new ones are refused.
	lowConns  = 768
	highConns = 1024
	maxConns  = 2048
	// One address may be a whole site. It gets siteConns at once, and siteRate new
	// ones a second after a burst of as many.
	siteConns = 1024
	siteRate  = 100
	// streamsForPeer is several for each protocol.
	streamsForPeer = 128
	// streamWindow caps one stream's bytes in flight. Yamux has no priorities, so
	// every other stream to the peer may wait behind that many. Raising it speeds
	// bulk transfers on links that are both fast and long.
	streamWindow = 1 << 20
)

var joinLogs = sync.OnceFunc(func() { gologshim.SetDefaultHandler(golog.SlogHandler()) })

// NewHost makes a host that listens on the given addresses alone, and that can
// dial TCP, QUIC and WebSocket. A nil identity stands for a new one.
func NewHost(identity crypto.PrivKey, listen []ma.Multiaddr, more ...libp2p.Option) (host.Host, error) {
	joinLogs()
	resources, err := newResourceManager()
	if err != nil {
		return nil, fmt.Errorf("set libp2p's limits: %w", err)
	}
	conns, err := connmgr.NewConnManager(lowConns, highConns, connmgr.WithGracePeriod(10*time.Second))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("set libp2p's limits: %w", err), resources.Close())
	}
	muxer := *yamux.DefaultTransport
	muxer.MaxStreamWindowSize = streamWindow
	options := []libp2p.Option{
		libp2p.NoListenAddrs,
		libp2p.Transport(newTCP),
		libp2p.Transport(quic.NewTransport),
		libp2p.Transport(websocket.New),
		// A TLS handshake fails between clocks that are over an hour apart, and Noise does not.
		libp2p.Security(noise.ID, noise.New),
		libp2p.Security(tls.ID, tls.New),
		libp2p.Muxer(yamux.ID, &muxer),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(conns),
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(),
		// Addresses that peers observe come and go, and each change is a new epoch.
		libp2p.DisableIdentifyAddressDiscovery(),
		// After a partition these would go on refusing UDP and IPv6 dials.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.UserAgent("waypost"),
	}
	if identity != nil {
		options = append(options, libp2p.Identity(identity))
	}
	h, err := libp2p.New(append(options, more...)...)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start libp2p: %w", err), conns.Close(), resources.Close())
	}
	// Given all addresses at once, libp2p succeeds if any one works. Listen on them one
	// by one, so that each failure is reported.
	for _, addr := range listen {
		if err := Listen(h, addr); err != nil {
			return nil, errors.Join(fmt.Errorf("cannot listen on %s: %w", addr, err), h.Close())
		}
	}
	return h, nil
}

// newTCP turns SO_REUSEPORT off, with which a second node would share a port
// instead of failing. Given to libp2p.Transport, that option would make new types
// for each host, which are never freed.
func newTCP(upgrader transport.Upgrader, resources network.ResourceManager) (*tcp.TcpTransport, error) {
	return tcp.NewTCPTransport(upgrader, resources, nil, tcp.DisableReuseport())
}

// Listen has a host listen on one more address, which may hold a name.
func Listen(h host.Host, addr ma.Multiaddr) error {
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	addrs, err := madns.Resolve(ctx, addr)
	if err != nil {
		return err
	}
	if len(addrs) == 0 {
		return errors.New("the name has no address")
	}
	return h.Network().Listen(addrs...)
}

// newResourceManager sets limits that are the same on every machine. The defaults
// scale with its memory, and allow eight connections from one site.
func newResourceManager() (network.ResourceManager, error) {
	perPeer := rcmgr.ResourceLimits{
		Streams: 2 * streamsForPeer, StreamsInbound: streamsForPeer, StreamsOutbound: streamsForPeer,
		Conns: 16, ConnsInbound: 16, ConnsOutbound: 16, FD: 16, Memory: 128 << 20,
	}
	// The resource manager counts flow-control windows as memory, though few streams
	// ever fill theirs. So memory has no limit for the system as a whole.
	limits := rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{Conns: 2 * maxConns, ConnsInbound: maxConns, Streams: 32 * maxConns},
		Transient:   rcmgr.ResourceLimits{ConnsInbound: maxConns / 4, StreamsInbound: 2 * maxHandshakes},
		PeerDefault: perPeer,
	}.Build(rcmgr.InfiniteLimits)
	perSite := rate.Limit{RPS: siteRate, Burst: siteConns}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: siteConns}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: siteConns}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{
				{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, {Prefix: netip.MustParsePrefix("::1/128")},
			},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: perSite}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: perSite}},
				GracePeriod:      time.Minute,
			},
		}))
}
