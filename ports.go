package waypost

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/libp2p/go-libp2p/core/host"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/waypost/waypost/internal/p2p"
)

const defaultPort = 4747

// binding is an address to listen on, as it was given.
type binding struct {
	Addr string `json:"addr"`
	// Port is what the node had for port 0. It asks for the same again, since
	// after a power cut that is the only place where its peers will look.
	Port int `json:"port,omitempty"`
	// Optional is for a default address, which the machine may lack.
	Optional bool `json:"optional,omitempty"`
}

// bindings chooses between the addresses given now, those of last time, and the defaults.
func bindings(given []string, last []binding) []binding {
	if len(given) == 0 && len(last) > 0 {
		return slices.Clone(last)
	}
	if len(given) == 0 {
		return []binding{
			{"/ip4/0.0.0.0/tcp/0", defaultPort, true},
			{"/ip4/0.0.0.0/udp/0/quic-v1", defaultPort, true},
			{"/ip6/::/tcp/0", defaultPort, true},
			{"/ip6/::/udp/0/quic-v1", defaultPort, true},
		}
	}
	last = slices.Clone(last)
	chosen := make([]binding, len(given))
	for i, addr := range given {
		chosen[i].Addr = addr
		if j := slices.IndexFunc(last, func(l binding) bool { return l.Addr == addr }); j >= 0 {
			chosen[i].Port = last[j].Port
			last = slices.Delete(last, j, j+1)
		}
	}
	return chosen
}

// listenAll has h listen, and notes the ports that it got.
func listenAll(h host.Host, all []binding) error {
	var failed error
	for i := range all {
		if err := all[i].open(h); err != nil {
			failed = fmt.Errorf("cannot listen on %s: %w. Give --listen a free port on an address of this machine", all[i].Addr, err)
			if !all[i].Optional {
				return failed
			}
		}
	}
	if len(h.Network().ListenAddresses()) == 0 {
		return failed
	}
	return nil
}

func (l *binding) open(h host.Host) error {
	addrs, err := p2p.ParseListen([]string{l.Addr})
	if err != nil {
		return err
	}
	addr := addrs[0]
	if portOf(addr) != 0 {
		return p2p.Listen(h, addr)
	}
	if l.Port != 0 {
		port, err := ma.NewComponent(addr[1].Protocol().Name, strconv.Itoa(l.Port))
		if err == nil && p2p.Listen(h, slices.Concat(addr[:1], port.Multiaddr(), addr[2:])) == nil {
			return nil
		}
	}
	had := h.Network().ListenAddresses()
	if err := p2p.Listen(h, addr); err != nil {
		return err
	}
	for _, bound := range h.Network().ListenAddresses() {
		if !ma.Contains(had, bound) {
			l.Port = cmp.Or(portOf(bound), l.Port)
			return nil
		}
	}
	return errors.New("the host took no new port")
}

// portOf reads an address that [p2p.ParseListen] accepts.
func portOf(addr ma.Multiaddr) int {
	port, _ := strconv.Atoi(addr[1].Value())
	return port
}
