package datadir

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

// Binding is an address to listen on, as it was given.
type Binding struct {
	Addr string `json:"addr"`
	// Port is the port that the node got when Addr asks for port 0. If all nodes
	// restart at once, each looks for the others only on their old ports, so the
	// node tries the same port first.
	Port int `json:"port,omitempty"`
	// Optional marks a default address. The machine may lack it, as with IPv6, so
	// a failure to listen on it is not an error.
	Optional bool `json:"optional,omitempty"`
}

// Bindings returns the addresses to listen on: those given, else those of the
// last run, else the defaults.
func (d *Dir) Bindings(given []string) []Binding {
	last := d.Last.Listen
	if len(given) == 0 && len(last) > 0 {
		return slices.Clone(last)
	}
	if len(given) == 0 {
		return []Binding{
			{"/ip4/0.0.0.0/tcp/0", defaultPort, true},
			{"/ip4/0.0.0.0/udp/0/quic-v1", defaultPort, true},
			{"/ip6/::/tcp/0", defaultPort, true},
			{"/ip6/::/udp/0/quic-v1", defaultPort, true},
		}
	}
	last = slices.Clone(last)
	chosen := make([]Binding, len(given))
	for i, addr := range given {
		chosen[i].Addr = addr
		if j := slices.IndexFunc(last, func(l Binding) bool { return l.Addr == addr }); j >= 0 {
			chosen[i].Port = last[j].Port
			last = slices.Delete(last, j, j+1)
		}
	}
	return chosen
}

// Listen has h listen on every binding, and notes in each the port that it got.
func Listen(h host.Host, all []Binding) error {
	var failed error
	for i := range all {
		if err := all[i].open(h); err != nil {
			failed = fmt.Errorf("cannot listen on %s: %w. Give Config.Listen a free port on an address of this machine", all[i].Addr, err)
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

func (b *Binding) open(h host.Host) error {
	addrs, err := p2p.ParseListen([]string{b.Addr})
	if err != nil {
		return err
	}
	addr := addrs[0]
	if portOf(addr) != 0 {
		return p2p.Listen(h, addr)
	}
	if b.Port != 0 {
		port, err := ma.NewComponent(addr[1].Protocol().Name, strconv.Itoa(b.Port))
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
			b.Port = cmp.Or(portOf(bound), b.Port)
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
