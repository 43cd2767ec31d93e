// Package p2ptest starts Envs on real libp2p hosts on loopback, for tests.
package p2ptest

import (
	"context"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
)

// Addresses to listen on, one for each transport.
const (
	TCP       = "/ip4/127.0.0.1/tcp/0"
	QUIC      = "/ip4/127.0.0.1/udp/0/quic-v1"
	WebSocket = "/ip4/127.0.0.1/tcp/0/ws"
)

// Timeout bounds every wait. It is generous because test machines are busy.
const Timeout = time.Minute

// Node is a driver that is closed when its test ends.
type Node struct {
	*p2p.Driver
	tb testing.TB
}

// Start starts count nodes of one private network, which have not yet met. Each
// listens on the next of the addresses in turn, or on TCP if none is given.
func Start(tb testing.TB, count int, listen ...string) []Node {
	tb.Helper()
	if len(listen) == 0 {
		listen = []string{TCP}
	}
	addrs, err := p2p.ParseListen(listen)
	if err != nil {
		tb.Fatal(err)
	}
	nodes := make([]Node, count)
	for i := range nodes {
		nodes[i] = StartWith(tb, p2p.Config{Listen: addrs[i%len(addrs):][:1], NetworkKey: Key()})
	}
	return nodes
}

// Key returns the network key that [Start] uses.
func Key() []byte { return []byte("a network key that is for tests.") }

// StartWith starts one node.
func StartWith(tb testing.TB, config p2p.Config) Node {
	tb.Helper()
	d, err := p2p.New(config)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if err := d.Close(); err != nil {
			tb.Errorf("close the node: %v", err)
		}
	})
	return Node{d, tb}
}

// Run calls fn on the node's event loop, and waits for it. That is another goroutine,
// so fn must not call Fatal.
func (n Node) Run(fn func(*wire.Env)) {
	n.tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	if err := n.Driver.Run(ctx, func() { fn(n.Env()) }); err != nil {
		n.tb.Fatal(err)
	}
}

// Do runs a task on the node and returns its error. Like Run's fn, body must not
// call Fatal.
func (n Node) Do(body func(*wire.Task) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	return n.Driver.Do(ctx, body)
}

// Await waits until cond, which runs on the node's event loop, holds.
func (n Node) Await(what string, cond func() bool) {
	n.tb.Helper()
	tick := time.NewTicker(5 * time.Millisecond)
	defer tick.Stop()
	for end := time.Now().Add(Timeout); time.Now().Before(end); <-tick.C {
		holds := false
		if n.Run(func(*wire.Env) { holds = cond() }); holds {
			return
		}
	}
	n.tb.Fatalf("waited %s for %s", Timeout, what)
}
