// Package gatewaytest runs real nodes on loopback for the gateways' tests.
package gatewaytest

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/records"
)

// Timeout is long enough for a loaded machine. Only a failing test reaches it.
const Timeout = 2 * time.Minute

// Network is nodes that keep their records in memory.
type Network []*waypost.Node

// Start runs nodes with one configuration, until the test ends.
func Start(tb testing.TB, size int, config waypost.Config) (network Network) {
	tb.Helper()
	tb.Cleanup(func() {
		var closing sync.WaitGroup
		for _, node := range network {
			closing.Go(func() { _ = node.Close() })
		}
		closing.Wait()
	})
	ctx, cancel := context.WithTimeout(tb.Context(), Timeout)
	defer cancel()
	config.Listen, config.Secret = []string{loopback}, secret
	for range size {
		node, err := waypost.New(config)
		if err != nil {
			tb.Fatal(err)
		}
		network = append(network, node)
		if err := node.WaitReady(ctx); err != nil {
			tb.Fatal(err)
		}
		config.Join = network[0].Status().Addrs
	}
	return network
}

// Put stores records that are written as JSON.
func (n Network) Put(tb testing.TB, lines ...string) {
	tb.Helper()
	for _, line := range lines {
		var record records.Record
		err := json.Unmarshal([]byte(line), &record)
		if err == nil {
			_, err = n[0].Put(tb.Context(), record)
		}
		if err != nil {
			tb.Fatalf("%s: %v", line, err)
		}
	}
}

// Stranger returns the index of a node that keeps no copy under a key.
func (n Network) Stranger(tb testing.TB, spelling string) int {
	tb.Helper()
	key, err := records.ParseKey(spelling)
	if err != nil {
		tb.Fatal(err)
	}
	route, err := n[0].Trace(tb.Context(), "", key)
	at := slices.IndexFunc(n, func(node *waypost.Node) bool { return !slices.Contains(route.Replicas, node.Status().PeerID) })
	if err != nil || at < 0 {
		tb.Fatalf("no node is a stranger to %s: %v", key, err)
	}
	return at
}

const loopback = "/ip4/127.0.0.1/tcp/0"

var secret = waypost.NewSecret()

// LoseMember has one more node join and then lose its host, as in a crash. It returns that
// node's peer ID once the first node misses it.
func (network Network) LoseMember(tb testing.TB) string {
	tb.Helper()
	ctx, cancel := context.WithTimeout(tb.Context(), Timeout)
	defer cancel()
	host, err := p2p.NewHost(nil, []ma.Multiaddr{ma.StringCast(loopback)})
	if err != nil {
		tb.Fatal(err)
	}
	node, err := waypost.New(waypost.Config{Host: host, Secret: secret, Join: network[0].Status().Addrs})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = node.Close() })
	if err := errors.Join(node.WaitReady(ctx), host.Close()); err != nil {
		tb.Fatal(err)
	}
	for tick := time.Tick(50 * time.Millisecond); network[0].Status().Unreachable == 0; <-tick {
		if ctx.Err() != nil {
			tb.Fatal("the member is not missed")
		}
	}
	return host.ID().String()
}
