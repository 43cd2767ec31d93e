package overlaytest

import (
	"slices"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/waypost/waypost/overlays"
)

// cuts are the faults in the forms that real streams have: a stream loses frames
// only by closing, and a link works one way when only one end can dial.
var cuts = []struct {
	name string
	play func(*cluster)
}{
	{"LinkThatWorksOneWay", oneEndCannotDial},
	{"MessageLoss", connectionsKeepClosing},
	{"PartitionHeals", sidesCannotDial},
}

func oneEndCannotDial(c *cluster) {
	c.form(5)
	pair := c.adjacent(2)
	hostOf(pair[0]).bar(pair[1:])
	c.grow(2)
	hostOf(pair[0]).bar(nil)
	c.settle("the link was mended")
}

func connectionsKeepClosing(c *cluster) {
	const closings = 20
	c.form(4)
	joins := c.startJoins(3)
	for range closings {
		n := c.any()
		hostOf(n).hangUp(c.live)
		// Right or wrong, a lookup has the node dial again before the next closing.
		_ = c.wait("a lookup after a closing", n.lookUp(c.key(), overlays.Node{}))
	}
	c.finish("joining while connections close", joins...)
	c.settle("connections closed")
}

func sidesCannotDial(c *cluster) {
	c.form(6)
	all := c.live
	sides := [][]*node{all[:3:3], all[3:]}
	for i, side := range sides {
		for _, n := range side {
			hostOf(n).bar(sides[1-i])
		}
	}
	for _, c.live = range sides {
		c.settle("a partition, on one side")
	}
	for _, n := range all {
		hostOf(n).bar(nil)
	}
	c.live = all
	c.settle("a partition healed")
}

func hostOf(n *node) *loopbackHost { return n.machine.(*loopbackHost) }

// bar keeps the host from dialling these nodes, and no others.
func (h *loopbackHost) bar(nodes []*node) {
	h.gate.barred.Store(&nodes)
	h.hangUp(nodes)
}

func (h *loopbackHost) hangUp(nodes []*node) {
	for _, n := range nodes {
		_ = h.config.Host.Network().ClosePeer(n.peer.ID) // it may be closing already
	}
}

// gate is a libp2p connection gater that refuses some dials.
type gate struct{ barred atomic.Pointer[[]*node] }

func (g *gate) InterceptPeerDial(p peer.ID) bool {
	barred := g.barred.Load()
	return barred == nil || !slices.ContainsFunc(*barred, func(n *node) bool { return n.peer.ID == p })
}

// InterceptUpgraded stops a dial that began before the peer was barred.
func (g *gate) InterceptUpgraded(c network.Conn) (bool, control.DisconnectReason) {
	return c.Stat().Direction == network.DirInbound || g.InterceptPeerDial(c.RemotePeer()), 0
}

func (*gate) InterceptAddrDial(peer.ID, ma.Multiaddr) bool { return true }

func (*gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (*gate) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool { return true }
