package waypost_test

import (
	"strings"
	"testing"
	"time"

	core "github.com/libp2p/go-libp2p/core/discovery"
	"github.com/libp2p/go-libp2p/p2p/discovery/util"

	"github.com/waypost/waypost"
)

func TestDiscoveryTakesAnyNamespaceAndHonoursLibp2pOptions(t *testing.T) {
	nodes := []*waypost.Node{start(t, waypost.Config{Open: true})}
	for range 2 {
		nodes = append(nodes, start(t, waypost.Config{Open: true, Join: nodes[0].Status().Addrs}))
	}
	namespace := "floodsub:/Chat Room/" + strings.Repeat("é", 300)
	for i, c := range []struct{ asked, granted time.Duration }{{0, 10 * time.Minute}, {time.Hour, time.Hour}, {1000 * time.Hour, 24 * time.Hour}} {
		if ttl, err := nodes[i].Discovery().Advertise(t.Context(), namespace, core.TTL(c.asked)); err != nil || ttl != c.granted {
			t.Fatalf("asked for %s, got %s and %v", c.asked, ttl, err)
		}
	}
	for _, c := range []struct {
		namespace   string
		limit, want int
	}{{namespace, 0, 3}, {namespace, 2, 2}, {namespace, 5000, 3}, {strings.ToLower(namespace), 0, 0}} {
		peers, err := util.FindPeers(t.Context(), nodes[1].Discovery(), c.namespace, core.Limit(c.limit))
		if err != nil || len(peers) != c.want {
			t.Errorf("limit %d: %d peers, want %d; error %v", c.limit, len(peers), c.want, err)
		}
		for _, p := range peers {
			if len(p.Addrs) == 0 {
				t.Errorf("%s has no address", p.ID)
			}
		}
	}
}
