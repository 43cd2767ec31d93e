package waypost

import (
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
)

// checkAddrs reads the addresses in a configuration, and puts the members that
// they name in the plan.
func (c *Config) checkAddrs(plan *stack.Config) (err error) {
	switch {
	case c.Host != nil && len(c.Listen) > 0:
		return invalid("Listen is for a host that the node makes: have your own Host listen instead")
	case c.Client && len(c.Announce) > 0:
		return invalid("nobody dials a client, so it announces no address: give --client or --announce, not both")
	}
	if _, err = p2p.ParseListen(c.Listen); err != nil {
		return err
	}
	if _, err = p2p.ParseAnnounce(c.Announce); err != nil {
		return err
	}
	plan.Join, _, err = p2p.ParseJoin(c.Join)
	return err
}

// connect starts the driver on h, and the protocols on the driver.
func (n *Node) connect(h host.Host, config *Config, plan stack.Config) error {
	last := &n.folder.state
	if n.announce = config.Announce; len(config.Announce)+len(config.Listen) == 0 && !config.Client {
		n.announce = last.Announce
	}
	announce, err := p2p.ParseAnnounce(n.announce)
	if err != nil {
		return err
	}
	n.driver, err = p2p.New(p2p.Config{
		Host: h, Dedicated: n.ownHost != nil, Announce: announce, NetworkKey: n.admission.key, LastEpoch: last.Epoch,
	})
	if err != nil {
		return err
	}
	plan.Client, plan.Reach = config.Client, n.driver
	// Nobody else can hold a key that was made a moment ago.
	plan.Listening = config.MDNS && !n.admission.fresh
	if _, names, _ := p2p.ParseJoin(config.Join); len(names) > 0 {
		plan.Find = func(t *wire.Task) (peers []wire.Peer, err error) {
			t.Work(func() { peers, err = names.Resolve(n.life) })
			return peers, err
		}
	}
	if err := n.driver.Run(n.life, func() { n.stack = stack.Start(n.driver.Env(), plan) }); err != nil || !config.MDNS {
		return err
	}
	if err := n.driver.StartMDNS(n.stack.Meet); err != nil {
		return invalid("%w. Give --listen an address on the local network, or leave out --mdns", err)
	}
	return nil
}
