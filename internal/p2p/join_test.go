package p2p

import (
	"strings"
	"testing"

	madns "github.com/multiformats/go-multiaddr-dns"
)

func TestANameStandsForThePeersInItsRecordsDespiteLoopsAndBadOnes(t *testing.T) {
	const (
		one = "/ip4/192.0.2.1/tcp/1/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"
		two = "/dns/two.test/tcp/2/p2p/QmNnooDu7bfjPFoTZYxMNLWUQJyrVwtbZg5gBMjTezGAJN"
	)
	resolver, err := madns.NewResolver(madns.WithDefaultResolver(&madns.MockResolver{TXT: map[string][]string{
		"_dnsaddr.all.test":  {"dnsaddr=" + one, "dnsaddr=/dnsaddr/site.test", "dnsaddr=/ip4/192.0.2.3/tcp/3", "v=spf1"},
		"_dnsaddr.site.test": {"dnsaddr=" + two, "dnsaddr=/dnsaddr/all.test"},
	}}))
	if err != nil {
		t.Fatal(err)
	}
	given, names, err := ParseJoin([]string{"/dnsaddr/all.test", one, "/dnsaddr/none.test"})
	if err != nil || len(given) != 1 || len(names) != 2 {
		t.Fatalf("peers %v, names %v, error %v", given, names, err)
	}
	peers, err := names.resolve(t.Context(), resolver)
	if err != nil || len(peers) != 2 || strings.Join(Addrs(peers[0]), " ") != one || strings.Join(Addrs(peers[1]), " ") != two {
		t.Fatalf("peers %v, error %v", peers, err)
	}
	if _, err := names[1:].resolve(t.Context(), resolver); err == nil || !strings.Contains(err.Error(), "_dnsaddr.none.test") {
		t.Fatalf("a name with no records: %v", err)
	}
}
