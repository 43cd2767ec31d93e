package waypost

import (
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
)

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
		return errkind.Invalid("%w. Give --listen an address on the local network, or leave out --mdns", err)
	}
	return nil
}

func (n *Node) hostFor(config *Config) (host.Host, error) {
	if config.Host != nil {
		return config.Host, nil
	}
	identity, err := n.folder.identity()
	if err != nil {
		return nil, err
	}
	if n.ownHost, err = p2p.NewHost(identity, nil); err != nil {
		return nil, err
	}
	n.bindings = bindings(config.Listen, n.folder.state.Listen)
	return n.ownHost, listenAll(n.ownHost, n.bindings)
}
