package p2p

import (
	"bytes"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/waypost/waypost/internal/wire"
)

func (d *Driver) subscribeToAddrs() (event.Subscription, error) {
	return d.host.EventBus().Subscribe(new(event.EvtLocalAddressesUpdated))
}

// followAddrs raises the epoch whenever the node's addresses change.
func (d *Driver) followAddrs(changes event.Subscription) {
	defer changes.Close() //nolint:errcheck // it cannot fail
	for {
		select {
		case <-changes.Out():
			d.post(d.refreshSelf)
		case <-d.stopped:
			return
		}
	}
}

func (d *Driver) refreshSelf() {
	old := d.Self().Contact()
	self := d.contactAfter(old.GetEpoch())
	if slices.EqualFunc(self.Contact().GetAddrs(), old.GetAddrs(), bytes.Equal) {
		return
	}
	log.Infow("this node's addresses changed", "addrs", addrsOf(self))
	d.self.Store(&self)
	d.port.SetSelf(self)
	select {
	case d.moved <- struct{}{}:
	default:
	}
}

func (d *Driver) contactAfter(epoch uint64) wire.Peer {
	addrs := d.announce
	if d.hidden {
		addrs = nil
	} else if len(addrs) == 0 {
		addrs = worthTelling(d.host.Addrs())
	}
	return newPeer(d.host.ID(), addrs, max(epoch+1, uint64(max(time.Now().UnixMilli(), 0))))
}

// worthTelling leaves out addresses that no member would use. Loopback is one of
// them if there are others, since every host takes it to mean itself.
func worthTelling(addrs []ma.Multiaddr) []ma.Multiaddr {
	addrs = slices.DeleteFunc(slices.Clone(addrs), func(a ma.Multiaddr) bool {
		return manet.IsIP6LinkLocal(a) || !dialable(a)
	})
	if outward := slices.DeleteFunc(slices.Clone(addrs), manet.IsIPLoopback); len(outward) > 0 {
		addrs = outward
	}
	slices.SortFunc(addrs, ma.Multiaddr.Compare)
	return addrs
}
