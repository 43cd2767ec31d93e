package p2p

import (
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/waypost/waypost/internal/wire"
)

const (
	exampleAddr = "/ip4/192.0.2.1/tcp/4001"
	transports  = "/tcp/PORT, /udp/PORT/quic-v1 or /tcp/PORT/ws"
)

// AddrError says what is wrong with a multiaddr that a person gave.
type AddrError struct{ Addr, Reason string }

func (e *AddrError) Error() string { return fmt.Sprintf("bad multiaddr %q: %s", e.Addr, e.Reason) }

// ParseListen reads addresses to listen on. Its error is an [*AddrError].
func ParseListen(texts []string) ([]ma.Multiaddr, error) {
	var addrs []ma.Multiaddr
	for _, text := range texts {
		addr, id, err := parseAddr(text)
		switch {
		case err != nil:
			return nil, err
		case id != "":
			return nil, &AddrError{text, "this node's own address takes no /p2p/ part"}
		case !dialable(addr) || addr[0].Code() == ma.P_DNSADDR:
			return nil, noTransport(text)
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}

// ParseAnnounce reads addresses to tell peers. Its error is an [*AddrError].
func ParseAnnounce(texts []string) ([]ma.Multiaddr, error) {
	addrs, err := ParseListen(texts)
	for i, addr := range addrs {
		if i == wire.MaxAddrs {
			return nil, &AddrError{texts[i], fmt.Sprintf("a node announces at most %d addresses", wire.MaxAddrs)}
		}
		if err := checkConcrete(texts[i], addr); err != nil {
			return nil, err
		}
	}
	return addrs, err
}

// ParsePeers reads addresses that end in /p2p/ID, and gathers those of one peer.
// The peers have epoch 0, so any contact from the peer itself is newer. Its error
// is an [*AddrError].
func ParsePeers(texts []string) ([]wire.Peer, error) {
	var ids []peer.ID
	addrs := map[peer.ID][]ma.Multiaddr{}
	for _, text := range texts {
		addr, id, err := parseAddr(text)
		switch {
		case err != nil:
			return nil, err
		case id == "":
			return nil, &AddrError{text, "it must end in /p2p/PEER_ID; Node.Status on that node gives its whole address"}
		case !dialable(addr):
			return nil, noTransport(text)
		}
		if err := checkConcrete(text, addr); err != nil {
			return nil, err
		}
		if addrs[id] == nil {
			ids = append(ids, id)
		}
		addrs[id] = append(addrs[id], addr)
	}
	peers := make([]wire.Peer, len(ids))
	for i, id := range ids {
		peers[i] = newPeer(id, addrs[id], 0)
	}
	return peers, nil
}

// Addrs returns a peer's addresses with their /p2p/ part, as [ParsePeers] reads
// them. It leaves out any that is malformed or unfit for a terminal.
func Addrs(p wire.Peer) []string {
	texts := []string{}
	for _, addr := range addrsOf(p) {
		if text := addr.String() + "/p2p/" + p.ID.String(); text == wire.Printable(text) {
			texts = append(texts, text)
		}
	}
	return texts
}

func parseAddr(text string) (ma.Multiaddr, peer.ID, error) {
	if !strings.HasPrefix(text, "/") {
		return nil, "", &AddrError{text, "a multiaddr looks like " + exampleAddr}
	}
	full, err := ma.NewMultiaddr(text)
	if err != nil {
		_, reason, _ := strings.Cut(err.Error(), fmt.Sprintf("%q: ", text))
		if reason == "" {
			reason = err.Error()
		}
		return nil, "", &AddrError{text, wire.Printable(reason)}
	}
	addr, id := peer.SplitAddr(full)
	if len(addr.Bytes()) > wire.MaxAddrLen {
		return nil, "", &AddrError{text, fmt.Sprintf("it is longer than %d bytes", wire.MaxAddrLen)}
	}
	return addr, id, nil
}

func noTransport(text string) error {
	return &AddrError{text, "it needs /ip4, /ip6 or /dns, and then " + transports + ", as in " + exampleAddr}
}

func checkConcrete(text string, addr ma.Multiaddr) error {
	if manet.IsIPUnspecified(addr) {
		return &AddrError{text, "that stands for every interface and cannot be dialled: give one of the host's addresses"}
	}
	if len(addr) > 1 && addr[1].Value() == "0" {
		return &AddrError{text, "port 0 cannot be dialled: give the port that the node listens on"}
	}
	return nil
}

// dialable reports whether addr names a host and a transport that every node has.
func dialable(addr ma.Multiaddr) bool {
	if len(addr) == 0 {
		return false
	}
	var rest []string
	for _, c := range addr[1:] {
		rest = append(rest, c.Protocol().Name)
	}
	switch addr[0].Code() {
	case ma.P_DNSADDR:
		return len(rest) == 0
	case ma.P_IP4, ma.P_IP6, ma.P_DNS, ma.P_DNS4, ma.P_DNS6:
		return slices.Contains([]string{"tcp", "udp/quic-v1", "tcp/ws", "tcp/wss", "tcp/tls/ws", "tcp/tls/sni/ws"}, strings.Join(rest, "/"))
	}
	return false
}

// newPeer keeps as many of the addresses as a contact may hold.
func newPeer(id peer.ID, addrs []ma.Multiaddr, epoch uint64) wire.Peer {
	c := &wire.Contact{Peer: []byte(id), Epoch: epoch}
	for _, addr := range addrs {
		if data := addr.Bytes(); len(data) <= wire.MaxAddrLen && len(c.Addrs) < wire.MaxAddrs {
			c.Addrs = append(c.Addrs, data)
		}
	}
	p, _ := wire.PeerFrom(c)
	return p
}

func addrsOf(p wire.Peer) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, data := range p.Contact().GetAddrs() {
		if addr, err := ma.NewMultiaddrBytes(data); err == nil && dialable(addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
