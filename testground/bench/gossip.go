package main

import (
	"context"
	"fmt"
	"math/rand/v2"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
)

const (
	// gossipQueue is the length of each of gossipsub's queues. At their default of
	// 32, it drops messages.
	gossipQueue = 4096
	// gossipDials is how many hosts each dials. That leaves it about twelve peers,
	// enough for a mesh. More would only add gossip about messages.
	gossipDials = 6
)

// startGossip starts gossipsub with its default mesh and its default signatures.
func startGossip(ctx context.Context, s spec) (system, error) {
	hosts, err := newHosts(s.Hosts)
	if err != nil {
		return nil, err
	}
	topics := make([]*pubsub.Topic, len(hosts))
	a := newAudience(len(hosts), func(ctx context.Context, host int, data []byte) error { return topics[host].Publish(ctx, data) })
	for i, h := range hosts {
		router, err := pubsub.NewGossipSub(ctx, h, pubsub.WithPeerOutboundQueueSize(gossipQueue), pubsub.WithValidateQueueSize(gossipQueue))
		if err != nil {
			return nil, err
		}
		if topics[i], err = router.Join(topic); err != nil {
			return nil, err
		}
		if err := subscribe(ctx, topics[i], a, i); err != nil {
			return nil, err
		}
	}
	chance := rand.New(rand.NewPCG(1, 1))
	for i, h := range hosts {
		for _, step := range chance.Perm(len(hosts) - 1)[:gossipDials] {
			if err := connect(ctx, h, hosts[(i+1+step)%len(hosts)]); err != nil {
				return nil, err
			}
		}
	}
	for i, t := range topics {
		if err := await(ctx, func() bool { return len(t.ListPeers()) == len(hosts[i].Network().Peers()) }); err != nil {
			return nil, fmt.Errorf("host %d has not heard of its peers' subscriptions: %w", i, err)
		}
	}
	// The mesh forms at heartbeats, and cannot be seen from outside.
	return system{broadcast: a.broadcasts}, pause(ctx, 3*pubsub.GossipSubHeartbeatInterval)
}

func subscribe(ctx context.Context, t *pubsub.Topic, a *audience, host int) error {
	subscription, err := t.Subscribe(pubsub.WithBufferSize(gossipQueue))
	if err != nil {
		return err
	}
	go a.listen(host, func() ([]byte, error) {
		m, err := subscription.Next(ctx)
		if err != nil {
			return nil, err
		}
		return m.Data, nil
	})
	return nil
}
