package main

import (
	"context"
	"slices"
	"sync"
	"testing"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/discovery"
	"github.com/libp2p/go-libp2p/core/peer"
)

// introducer notes the peers that a Discovery has given addresses for.
type introducer struct {
	discovery.Discovery
	found sync.Map
}

func (d *introducer) FindPeers(ctx context.Context, namespace string, opts ...discovery.Option) (<-chan peer.AddrInfo, error) {
	peers, err := d.Discovery.FindPeers(ctx, namespace, opts...)
	if err != nil {
		return nil, err
	}
	passed := make(chan peer.AddrInfo, minHosts)
	defer close(passed)
	for p := range peers {
		if len(p.Addrs) > 0 {
			d.found.Store(p.ID, nil)
		}
		passed <- p
	}
	return passed, nil
}

func (d *introducer) introduced(id peer.ID, _ string) bool {
	_, ok := d.found.Load(id)
	return ok
}

// A program needs only pubsub.WithDiscovery(node.Discovery()). But the members of
// a small network are connected anyway, so here gossipsub is held to the peers
// that waypost has named.
func TestGossipsubFindsItsPeersThroughWaypost(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), roundLimit)
	defer cancel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	hosts, err := newHosts(4)
	must(err)
	for _, h := range hosts {
		t.Cleanup(func() { must(h.Close()) })
	}
	c := newCluster(t.TempDir())
	defer c.close()
	must(c.grow(ctx, hosts...))

	chatters, outsider := hosts[1:], hosts[0].ID()
	topics, subscriptions := make([]*pubsub.Topic, len(chatters)), make([]*pubsub.Subscription, len(chatters))
	introducers := make([]introducer, len(chatters))
	for i, h := range chatters {
		d := &introducers[i]
		d.Discovery = c.nodes[1+i].Discovery()
		router, err := pubsub.NewGossipSub(ctx, h, pubsub.WithDiscovery(d), pubsub.WithPeerFilter(d.introduced), pubsub.WithFloodPublish(true))
		must(err)
		topics[i], err = router.Join("chat")
		must(err)
		subscriptions[i], err = topics[i].Subscribe()
		must(err)
	}
	for _, h := range chatters[1:] {
		must(await(ctx, func() bool {
			return introducers[0].introduced(h.ID(), "") && slices.Contains(topics[0].ListPeers(), h.ID())
		}))
	}
	must(topics[0].Publish(ctx, []byte("hello")))
	for i, s := range subscriptions {
		m, err := s.Next(ctx)
		must(err)
		if string(m.Data) != "hello" || m.GetFrom() != chatters[0].ID() {
			t.Errorf("host %d heard %q from %s", i, m.Data, m.GetFrom())
		}
		if introducers[i].introduced(outsider, "") {
			t.Errorf("host %d was told of a member that has not joined the topic", i)
		}
	}
}
