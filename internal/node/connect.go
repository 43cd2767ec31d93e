package node

import (
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/waypost/waypost/internal/datadir"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
)

// connect starts the driver on h, and the protocols on the driver.
func (n *Node) connect(h host.Host, config *Config, plan stack.Config) error {
	last := &n.dir.Last
	if n.announce = config.Announce; len(config.Announce)+len(config.Listen) == 0 && !config.Client {
		n.announce = last.Announce
	}
	announce, err := p2p.ParseAnnounce(n.announce)
	if err != nil {
		return err
	}
	n.Driver, err = p2p.New(p2p.Config{
		Host: h, Dedicated: n.ownHost != nil, Announce: announce, NetworkKey: n.admission.Key, LastEpoch: last.Epoch,
	})
	if err != nil {
		return err
	}
	if err := n.checkForOriginal(); err != nil {
		return err
	}
	plan.Client, plan.Reach, plan.Twin = config.Client, n.Driver, n.checkForTwin
	// No member can have a key that was only just generated, so do not wait for one.
	plan.Listening = config.MDNS && !n.admission.Generated
	if _, names, _ := p2p.ParseJoin(config.Join); len(names) > 0 {
		plan.Find = func(t *wire.Task) (peers []wire.Peer, err error) {
			t.Work(func() { peers, err = names.Resolve(n.ctx) })
			return peers, err
		}
	}
	if err := n.Driver.Run(n.ctx, func() { n.Stack = stack.Start(n.Driver.Env(), plan) }); err != nil || !config.MDNS {
		return err
	}
	if err := n.Driver.StartMDNS(n.Stack.Meet); err != nil {
		kind := errkind.ErrInvalid
		if slices.ContainsFunc(h.Network().ListenAddresses(), manet.IsIPUnspecified) {
			kind = errkind.ErrUnavailable // at boot, the machine may have no interface up yet
		}
		return errkind.With(kind, fmt.Errorf("%w. Give Config.Listen an address on the local network, or leave out Config.MDNS", err))
	}
	return nil
}

// hostFor returns the caller's host, or else makes one that listens.
func (n *Node) hostFor(config *Config) (host.Host, error) {
	if config.Host != nil {
		return config.Host, nil
	}
	identity, err := n.dir.Identity()
	if err != nil {
		return nil, err
	}
	if n.ownHost, err = p2p.NewHost(identity, nil); err != nil {
		return nil, err
	}
	n.bindings = n.dir.Bindings(config.Listen)
	return n.ownHost, datadir.Listen(n.ownHost, n.bindings)
}
