package p2p_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost/internal/p2p"
)

const somebody = "/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"

func TestAddressesOfOnePeerAreGatheredAndPrintAsTheyWereGiven(t *testing.T) {
	texts := []string{"/ip6/::1/udp/1/quic-v1" + somebody, "/dns/example.org/tcp/2/ws" + somebody, "/dnsaddr/example.org" + somebody}
	peers, err := p2p.ParsePeers(texts)
	if err != nil || len(peers) != 1 || !slices.Equal(p2p.Addrs(peers[0]), texts) {
		t.Fatalf("peers %v, error %v", peers, err)
	}
}

func TestABadAddressNamesItsFault(t *testing.T) {
	check := func(text, want string, err error) {
		var bad *p2p.AddrError
		if !errors.As(err, &bad) || bad.Addr != text || !strings.Contains(bad.Reason, want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	for text, want := range map[string]string{
		"":                                "looks like",
		"192.0.2.1:4001":                  "looks like",
		"/ip4/192.0.2.1/tcp/1":            "/p2p/PEER_ID",
		"/ip4/192.0.2/tcp/1" + somebody:   "192.0.2",
		"/ip4/192.0.2.1/tcp/1/p2p/x":      "p2p",
		"/ip4/192.0.2.1/udp/1" + somebody: "quic-v1",
		"/ip4/0.0.0.0/tcp/1" + somebody:   "every interface",
		"/ip4/192.0.2.1/tcp/0" + somebody: "port 0",
		somebody:                          "/ip4",
	} {
		_, err := p2p.ParsePeers([]string{text})
		check(text, want, err)
	}
	for text, want := range map[string]string{
		"/ip4/192.0.2.1":                  "/tcp/PORT",
		"/ip4/192.0.2.1/tcp/1" + somebody: "no /p2p/",
		"/ip6/::/tcp/1":                   "every interface",
	} {
		_, err := p2p.ParseAnnounce([]string{text})
		check(text, want, err)
	}
}
