package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

const (
	replicas    = 3 // waypost's default
	payloadAttr = "payload"
)

// cluster is a private waypost network with its defaults, and its data on disk.
type cluster struct {
	dir    string
	secret []byte
	nodes  []*waypost.Node
	ids    []string
}

func newCluster(dir string) *cluster { return &cluster{dir: dir, secret: waypost.NewSecret()} }

// start returns a node that is ready. Without a host, it makes its own.
func (c *cluster) start(ctx context.Context, config waypost.Config) (node *waypost.Node, err error) {
	config.Secret = c.secret
	if config.Host == nil {
		config.Listen = []string{loopback}
	}
	if config.DataDir == "" {
		if config.DataDir, err = os.MkdirTemp(c.dir, "node-"); err != nil {
			return nil, err
		}
	}
	if len(c.nodes) > 0 {
		config.Join = c.nodes[0].Status().Addrs
	}
	if node, err = waypost.New(config); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, roundLimit)
	defer cancel()
	if err := node.WaitReady(ctx); err != nil {
		return nil, errors.Join(err, node.Close())
	}
	return node, nil
}

// grow adds a member on each host. A nil host stands for the node's own.
func (c *cluster) grow(ctx context.Context, hosts ...host.Host) error {
	for _, h := range hosts {
		node, err := c.start(ctx, waypost.Config{Host: h})
		if err != nil {
			return err
		}
		c.nodes, c.ids = append(c.nodes, node), append(c.ids, node.Status().PeerID)
	}
	return nil
}

// awaitMembers waits until every node lists count members.
func (c *cluster) awaitMembers(ctx context.Context, count int) error {
	for i, node := range c.nodes {
		if err := await(ctx, func() bool {
			members, err := node.Members(ctx)
			return err == nil && len(members) == count
		}); err != nil {
			return fmt.Errorf("node %d does not list %d members: %w", i, count, err)
		}
	}
	return nil
}

func (c *cluster) close() {
	for _, node := range c.nodes {
		_ = node.Close() // the folders are about to be removed
	}
}

func keyOf(n int) records.Key {
	key, err := records.NewKey(records.MAC, macOf(n))
	if err != nil {
		panic(err)
	}
	return key
}

func recordOf(n int) records.Record {
	return records.Record{Keys: []records.Key{keyOf(n)}, Attrs: map[string]string{payloadAttr: string(payload(n))}}
}

func putRecord(ctx context.Context, node *waypost.Node, record records.Record) error {
	receipt, err := node.Put(ctx, record)
	if err == nil && receipt.Copies != replicas {
		return fmt.Errorf("record %s has %d copies, not %d", receipt.ID, receipt.Copies, replicas)
	}
	return err
}

// getRecord fails unless the answer is record n alone, with payload number want.
func getRecord(ctx context.Context, node *waypost.Node, n, want int) error {
	answer, err := node.Get(ctx, waypost.Query{Key: keyOf(n)})
	switch {
	case err != nil:
		return err
	case len(answer.Records) != 1 || answer.Via == "cache":
		return fmt.Errorf("the lookup of record %d gave %+v", n, answer)
	}
	return checkPayload(want, []byte(answer.Records[0].Attrs[payloadAttr]))
}

func (c *cluster) put(ctx context.Context, host, record int) error {
	return putRecord(ctx, c.nodes[host], recordOf(record))
}

func (c *cluster) get(ctx context.Context, host, record int) error {
	return getRecord(ctx, c.nodes[host], record, record)
}

func (c *cluster) holders(ctx context.Context, record int) (hosts []int, err error) {
	route, err := c.nodes[record%len(c.nodes)].Trace(ctx, "", keyOf(record))
	for _, id := range route.Replicas {
		hosts = append(hosts, slices.Index(c.ids, id))
	}
	return hosts, err
}

// audience has every node listen.
func (c *cluster) audience(ctx context.Context) (*audience, error) {
	a := newAudience(len(c.nodes), func(ctx context.Context, host int, data []byte) error {
		_, err := c.nodes[host].Broadcast(ctx, topic, data)
		return err
	})
	for i, node := range c.nodes {
		listener, err := node.Listen(ctx, topic)
		if err != nil {
			return nil, err
		}
		go a.listen(i, func() ([]byte, error) {
			m, err := listener.Next(ctx)
			return m.Data, err
		})
	}
	return a, nil
}

func startWaypost(ctx context.Context, s spec) (system, error) {
	hosts, err := newHosts(s.Hosts)
	if err != nil {
		return nil, err
	}
	c := newCluster(s.Dir)
	if err := c.grow(ctx, hosts...); err != nil {
		return nil, err
	}
	if err := c.awaitMembers(ctx, s.Hosts); err != nil {
		return nil, err
	}
	// A node goes straight to an owner that it has asked a few times. Warm that cache
	// with lookups that miss, so that no node sees a record before it is measured.
	const unwritten, asks = 1 << 31, 8
	if _, err := inParallel(ctx, asks*s.Hosts*s.Hosts, s.Hosts, func(ctx context.Context, i int) error {
		if err := c.get(ctx, i%s.Hosts, unwritten+i); !errors.Is(err, waypost.ErrNotFound) {
			return errors.Join(errors.New("a record that nobody wrote was not reported missing"), err)
		}
		return nil
	}); err != nil {
		return nil, err
	}
	a, err := c.audience(ctx)
	if err != nil {
		return nil, err
	}
	sys := recordSystem(c, s.Hosts)
	sys[broadcast] = a.broadcasts
	return sys, nil
}
