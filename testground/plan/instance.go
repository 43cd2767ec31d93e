package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// retryPause spaces the tries of a check that may take a while to hold.
const retryPause = 250 * time.Millisecond

// instance is one process of a run.
type instance struct {
	*settings
	env     environment
	sync    *syncClient
	metrics metrics

	seq  int // from 1, in order of arrival
	addr netip.Addr
	host host.Host
	node *waypost.Node
	// members are the live nodes of the whole run, by the seq of their instances.
	members map[int]member
}

// member is what an instance tells the others once its node is ready.
type member struct {
	Seq   int      `json:"seq"`
	Peer  peer.ID  `json:"peer"`
	Addrs []string `json:"addrs"`
	// Secret is the key of a network that lasts for this run only.
	Secret []byte `json:"secret"`
}

// enter returns once the nodes of all instances have joined one network.
func (in *instance) enter(ctx context.Context) (err error) {
	if in.seq, err = in.sync.meet(ctx, "started", in.env.instances); err != nil {
		return err
	}
	if in.addr, err = in.prepareLink(ctx); err != nil {
		return err
	}
	in.members = map[int]member{}
	news := subscribe[member](in.sync, "members")
	// Each joins through one that came earlier, so the network grows by half at a time.
	via := in.seq * 2 / 3
	if in.fault == "stray" && in.seq == in.env.instances {
		via = 0
	}
	if err := in.learn(ctx, news, func() bool { return via == 0 || in.members[via].Seq == via }); err != nil {
		return err
	}
	if err := in.join(ctx, in.members[via], "members"); err != nil {
		return err
	}
	return in.learn(ctx, news, in.complete)
}

// portion is the case's share of the instances: one at least, and never all.
func (in *instance) portion() int {
	return min(max(int(in.share*float64(in.env.instances)), 1), in.env.instances-1)
}

func (in *instance) complete() bool { return len(in.members) == in.env.instances }

func (in *instance) learn(ctx context.Context, news feed[member], enough func() bool) error {
	for !enough() {
		m, err := news.next(ctx)
		if err != nil {
			return fmt.Errorf("with %d of %d nodes ready: %w", len(in.members), in.env.instances, err)
		}
		in.members[m.Seq] = m
	}
	return nil
}

// join starts a node, and announces it on a topic. With no member to go through
// it starts a network.
func (in *instance) join(ctx context.Context, via member, topic string) error {
	identity, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return err
	}
	listen, err := p2p.ParseListen([]string{fmt.Sprintf("/ip4/%s/tcp/0", in.addr)})
	if err != nil {
		return err
	}
	// The host is the instance's own so that crash can cut it off unannounced.
	if in.host, err = p2p.NewHost(identity, listen); err != nil {
		return err
	}
	if via.Secret == nil {
		via.Secret = waypost.NewSecret()
	}
	began := time.Now()
	in.node, err = waypost.New(waypost.Config{
		Host: in.host, Join: via.Addrs, Secret: via.Secret, Overlay: in.overlay, Replicas: in.replicas, TreeLookupRate: in.lookupRate,
	})
	if err == nil {
		err = in.node.WaitReady(ctx)
	}
	if err != nil {
		return fmt.Errorf("joining: %w", err)
	}
	in.metrics.point("join_ms", millisecondsSince(began))
	return publish(ctx, in.sync, in.sync.topic(topic), member{in.seq, in.host.ID(), in.node.Status().Addrs, via.Secret})
}

// crash ends the nodes of some instances with no leave and no hand-over. Every
// instance calls it, and it returns once they are gone.
func (in *instance) crash(ctx context.Context, dies func(member) bool) error {
	if err := in.meet(ctx, "before-crash"); err != nil {
		return err
	}
	if dies(in.members[in.seq]) {
		if err := in.host.Close(); err != nil {
			return err
		}
		go in.node.Close() // its leave can reach nobody
		in.node = nil
	}
	for seq, m := range in.members {
		if dies(m) {
			delete(in.members, seq)
		}
	}
	return in.meet(ctx, "crashed")
}

// meet waits until every instance has come this far.
func (in *instance) meet(ctx context.Context, state string) error {
	_, err := in.sync.meet(ctx, state, in.env.instances)
	return err
}

// eventually tries a check until it holds, for at most the grace period.
func (in *instance) eventually(ctx context.Context, check func() error) error {
	for began := time.Now(); ; {
		err := check()
		if err == nil {
			return nil
		}
		if time.Since(began) > in.grace {
			return fmt.Errorf("still after %s: %w", in.grace, err)
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(retryPause):
		}
	}
}

// retryUnavailable repeats ask while it fails as unavailable, for at most the grace
// period. It returns the number of those failures, and the last error.
func (in *instance) retryUnavailable(ctx context.Context, ask func() error) (refusals int64, err error) {
	_ = in.eventually(ctx, func() error {
		if err = ask(); !errors.Is(err, waypost.ErrUnavailable) {
			return nil
		}
		refusals++
		return err
	})
	return refusals, err
}

// owners returns a function that gives a key's true owner among the present members.
func (in *instance) owners() func(records.Key) peer.ID {
	var claims []truth.Claim
	for _, m := range in.members {
		n := overlays.Node{ID: overlays.PeerID(m.Peer)}
		n.Peer.ID = m.Peer
		claims = append(claims, truth.Claim{Node: n})
	}
	all := truth.NewMap(truth.RuleOf(in.overlay), claims)
	return func(key records.Key) peer.ID { return all.Owner(gnls.Place("", key)).Peer.ID }
}
