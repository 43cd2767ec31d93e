package p2p

import (
	"bytes"
	"net"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-netroute"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/waypost/waypost/internal/wire"
)

// interfacePeriod is the time between polls of the machine's addresses. It is below the
// five seconds after which a node that has moved would be taken for dead.
const interfacePeriod = 2 * time.Second

func (d *Driver) subscribeToAddrs() (event.Subscription, error) {
	return d.host.EventBus().Subscribe(new(event.EvtLocalAddressesUpdated))
}

// followAddrs raises the epoch whenever the node's addresses change.
func (d *Driver) followAddrs(changes event.Subscription) {
	defer changes.Close() // it cannot fail
	var poll <-chan time.Time
	if d.dedicated && slices.ContainsFunc(d.host.Network().ListenAddresses(), manet.IsIPUnspecified) {
		poll = time.Tick(interfacePeriod)
	}
	for {
		select {
		case <-changes.Out():
		case <-poll:
		case <-d.stopped:
			return
		}
		addrs := d.addrsToAnnounce()
		d.post(func() { d.setAddrs(addrs) })
	}
}

func (d *Driver) setAddrs(addrs []ma.Multiaddr) {
	if d.hidden {
		addrs = nil
	}
	old := d.Self()
	self := newPeer(old.ID, addrs, epochAfter(old.Contact().GetEpoch()))
	if slices.EqualFunc(self.Contact().GetAddrs(), old.Contact().GetAddrs(), bytes.Equal) {
		return
	}
	log.Infow("this node's addresses changed", "addrs", addrs)
	d.setSelf(self)
	// Connections from an address that is gone would hang until probes timed out, and by
	// then this node would have declared all its peers down. So close them now. A
	// caller's own host is exempt, since addresses that never belonged to an interface
	// come and go there too.
	gone := func(addr ma.Multiaddr) bool { return !ma.Contains(addrs, addr) }
	if d.dedicated && !d.hidden && slices.ContainsFunc(addrsOf(old), gone) {
		for _, r := range d.remotes {
			d.disconnect(r, nil)
		}
	}
}

func (d *Driver) setSelf(self wire.Peer) {
	d.self.Store(&self)
	d.port.SetSelf(self)
	select {
	case d.moved <- struct{}{}:
	default:
	}
}

func epochAfter(last uint64) uint64 { return max(last+1, uint64(max(time.Now().UnixMilli(), 0))) }

func (d *Driver) addrsToAnnounce() []ma.Multiaddr {
	if len(d.announce) > 0 {
		return d.announce
	}
	return d.localAddrs()
}

// localAddrs asks the system itself where it can, since the host takes up to a
// minute to notice that an interface has a new address.
func (d *Driver) localAddrs() []ma.Multiaddr {
	listen := d.host.Network().ListenAddresses()
	if d.dedicated && slices.ContainsFunc(listen, manet.IsIPUnspecified) {
		if addrs, err := manet.ResolveUnspecifiedAddresses(listen, nil); err == nil {
			return defaultRouteFirst(usableAddrs(addrs))
		}
	}
	return usableAddrs(d.host.Addrs())
}

// defaultRouteFirst moves the addresses of the default routes to the front. A host may
// have more container bridges than a contact has room for, and people copy the first.
func defaultRouteFirst(addrs []ma.Multiaddr) []ma.Multiaddr {
	routes, err := netroute.New()
	if err != nil {
		return addrs
	}
	var first []ma.Multiaddr
	// These are only looked up in the routing table. They are reserved for documentation,
	// so no network has a route of its own for them.
	for _, anywhere := range []string{"203.0.113.1", "2001:db8::1"} {
		_, _, source, err := routes.Route(net.ParseIP(anywhere))
		addrs = slices.DeleteFunc(addrs, func(addr ma.Multiaddr) bool {
			ip, _ := manet.ToIP(addr)
			outward := err == nil && ip.Equal(source)
			if outward {
				first = append(first, addr)
			}
			return outward
		})
	}
	return append(first, addrs...)
}

// usableAddrs leaves out addresses that no member would use. Loopback is one of
// them if there are others, since every host takes it to mean itself.
func usableAddrs(addrs []ma.Multiaddr) []ma.Multiaddr {
	addrs = slices.DeleteFunc(slices.Clone(addrs), func(a ma.Multiaddr) bool {
		return manet.IsIP6LinkLocal(a) || !dialable(a)
	})
	if outward := slices.DeleteFunc(slices.Clone(addrs), manet.IsIPLoopback); len(outward) > 0 {
		addrs = outward
	}
	slices.SortFunc(addrs, ma.Multiaddr.Compare)
	return addrs
}
