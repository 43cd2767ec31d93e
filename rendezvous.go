package waypost

import (
	"cmp"
	"context"
	"encoding/hex"
	"time"

	core "github.com/libp2p/go-libp2p/core/discovery"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/overlays"
)

// rendezvousTTL is the default lease of a namespace. Callers renew it themselves.
const rendezvousTTL = 10 * time.Minute

// Discovery returns the node as go-libp2p's discovery service, for programs that
// would otherwise use a DHT, such as gossipsub with pubsub.WithDiscovery. Give
// the program's host to the node as [Config.Host], since that is what is found.
//
// As the interface asks, an advertisement lasts for the TTL that Advertise
// returns, and is neither renewed nor kept on disk. FindPeers yields up to 100
// peers, nearest first, among them this one if it has advertised.
func (n *Node) Discovery() core.Discovery { return rendezvous{n} }

type rendezvous struct{ node *Node }

// serviceFor gives a namespace, which may be any text, a service's name.
func serviceFor(namespace string) string {
	return hex.EncodeToString(overlays.Hash([]byte(namespace)).Bytes()) + ".libp2p"
}

func (r rendezvous) Advertise(ctx context.Context, namespace string, opts ...core.Option) (time.Duration, error) {
	var options core.Options
	if err := options.Apply(opts...); err != nil {
		return 0, err
	}
	ttl := min(max(cmp.Or(options.Ttl, rendezvousTTL), discovery.MinTTL), discovery.MaxTTL)
	offer := discovery.Offer{Service: serviceFor(namespace), Addr: "/p2p/" + r.node.core.Driver.Self().String(), TTL: ttl, Once: true}
	if err := r.node.advertise(ctx, offer, true); err != nil {
		return 0, err
	}
	return ttl, nil
}

func (r rendezvous) FindPeers(ctx context.Context, namespace string, opts ...core.Option) (<-chan peer.AddrInfo, error) {
	var options core.Options
	if err := options.Apply(opts...); err != nil {
		return nil, err
	}
	limit := min(cmp.Or(options.Limit, discovery.MaxLimit), discovery.MaxLimit)
	// Callers poll, and dial the peers that they want, so probes would be wasted.
	answer, err := r.node.find(ctx, discovery.Query{Service: serviceFor(namespace), Limit: limit, Raw: true})
	if err != nil {
		return nil, err
	}
	answer.Providers = answer.Providers[:min(len(answer.Providers), limit)]
	peers := make(chan peer.AddrInfo, len(answer.Providers))
	defer close(peers)
	for _, p := range answer.Providers {
		info := peer.AddrInfo{ID: p.Peer.ID}
		for _, encoded := range p.Peer.Contact().GetAddrs() {
			if addr, err := multiaddr.NewMultiaddrBytes(encoded); err == nil {
				info.Addrs = append(info.Addrs, addr)
			}
		}
		peers <- info
	}
	return peers, nil
}
