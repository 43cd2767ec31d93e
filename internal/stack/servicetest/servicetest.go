// Package servicetest runs whole nodes in the simulator, for tests of service discovery.
package servicetest

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Addr is the address of every offer that names none.
const Addr = "192.0.2.1:80"

// timeout bounds every operation, in virtual time.
const timeout = 5 * time.Minute

// Config describes a network.
type Config struct {
	sim.Config
	Overlay  string
	Size     int
	Services stack.ServicesConfig
	// Built, if set, is called once a node has its protocols, before it joins.
	Built func(*Node)
}

// World is a simulated network whose helpers fail the test on an error.
type World struct {
	*sim.Network
	tb     testing.TB
	config Config
	nodes  []*Node
}

// Node is a simulated host and what runs on it.
type Node struct {
	*sim.Host
	*stack.Stack
	disk   store.Store
	client bool
}

// New forms a network, which is closed when the test ends.
func New(tb testing.TB, config Config) *World {
	tb.Helper()
	w := &World{Network: sim.New(config.Config), tb: tb, config: config}
	tb.Cleanup(w.Close)
	for range config.Size {
		w.Join()
	}
	w.RunFor(time.Second)
	return w
}

// Join adds a member.
func (w *World) Join() *Node {
	w.tb.Helper()
	return w.add(&Node{Host: w.Add()})
}

// JoinAsClient adds a node that nobody can dial.
func (w *World) JoinAsClient() *Node {
	w.tb.Helper()
	n := &Node{Host: w.Add(), client: true}
	n.Hide()
	return w.add(n)
}

func (w *World) add(n *Node) *Node {
	w.tb.Helper()
	n.disk = store.NewMemory()
	w.boot(n)
	w.nodes = append(w.nodes, n)
	return n
}

// Restart crashes a node if it is up, and starts it again with its disk.
func (w *World) Restart(n *Node) {
	w.tb.Helper()
	n.Restart()
	w.boot(n)
}

func (w *World) boot(n *Node) {
	w.tb.Helper()
	services := w.config.Services
	services.Store = n.disk
	config := stack.Config{Params: &stack.Params{Overlay: w.config.Overlay}, Services: &services, Client: n.client}
	if others := slices.DeleteFunc(w.Live(), func(other *Node) bool { return other == n || other.client }); len(others) > 0 {
		config.Join = []wire.Peer{others[w.Rand().IntN(len(others))].Peer()}
	}
	if w.config.Built != nil {
		config.Built = func(*stack.Stack) { w.config.Built(n) }
	}
	n.Run(func() { n.Stack = stack.Start(n.Env, config) })
	if !w.RunUntil(timeout, n.Ready) {
		w.tb.Fatalf("node %d is not ready: %s", n.Index, n.Waiting())
	}
}

// Live returns the nodes that are up, oldest first.
func (w *World) Live() []*Node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *Node) bool { return !n.Up() })
}

// Any returns a random live node that is none of those given.
func (w *World) Any(but ...*Node) *Node {
	nodes := slices.DeleteFunc(w.Live(), func(n *Node) bool { return slices.Contains(but, n) })
	return nodes[w.Rand().IntN(len(nodes))]
}

// Holders returns the owner of a service's key, and then so many of its heirs.
func (w *World) Holders(service string, heirs int) []*Node {
	w.tb.Helper()
	var found overlays.Location
	asker := w.Any()
	w.Must(w.Try(asker, func(t *wire.Task) (err error) {
		found, err = asker.Overlay.Router().Locate(t, discovery.Key(service), heirs)
		return err
	}))
	var holders []*Node
	for _, holder := range append([]overlays.Node{found.Owner}, found.Shard.Heirs...) {
		holders = append(holders, w.nodes[slices.IndexFunc(w.nodes, func(n *Node) bool { return n.ID == holder.Peer.ID })])
	}
	return holders
}

// Try runs a task on a node and returns its error.
func (w *World) Try(n *Node, body func(*wire.Task) error) (err error) {
	w.tb.Helper()
	if !w.Do(n.Host, timeout, func(t *wire.Task) { err = body(t) }) {
		w.tb.Fatalf("a task on node %d has not ended after %s", n.Index, timeout)
	}
	return err
}

// Must fails the test on an error.
func (w *World) Must(err error) {
	w.tb.Helper()
	if err != nil {
		w.tb.Fatalf("at %s: %v", w.Elapsed(), err)
	}
}

// Offer has a node advertise a healthy service.
func (w *World) Offer(n *Node, o discovery.Offer) error {
	w.tb.Helper()
	if o.Addr == "" {
		o.Addr = Addr
	}
	return w.Try(n, func(t *wire.Task) error { return n.Services.Advertise(t, o, true) })
}

// Withdraw has a node end its offer.
func (w *World) Withdraw(n *Node, service string) error {
	w.tb.Helper()
	return w.Try(n, func(t *wire.Task) error { return n.Services.Withdraw(t, service) })
}

// Find has a node search.
func (w *World) Find(n *Node, q discovery.Query) (answer discovery.Answer) {
	w.tb.Helper()
	w.Must(w.Try(n, func(t *wire.Task) (err error) {
		answer, err = n.Services.Find(t, q)
		return err
	}))
	return answer
}

// Named returns the indexes of an answer's providers, in its order.
func (w *World) Named(answer discovery.Answer) (indexes []int) {
	for _, p := range answer.Providers {
		indexes = append(indexes, w.Host(p.Peer.ID).Index)
	}
	return indexes
}

// Expect has every live node search at once, and fails the test unless each
// finds exactly these providers.
func (w *World) Expect(q discovery.Query, providers ...*Node) {
	w.tb.Helper()
	var want []int
	for _, p := range providers {
		want = append(want, p.Index)
	}
	slices.Sort(want)
	askers := w.Live()
	answers, errs, open := make([]discovery.Answer, len(askers)), make([]error, len(askers)), len(askers)
	for i, n := range askers {
		n.Go(func(t *wire.Task) {
			answers[i], errs[i] = n.Services.Find(t, q)
			open--
		})
	}
	if !w.RunUntil(timeout, func() bool { return open == 0 }) {
		w.tb.Fatalf("%d searches have not ended after %s", open, timeout)
	}
	for i, n := range askers {
		got := w.Named(answers[i])
		if slices.Sort(got); errs[i] != nil || !slices.Equal(got, want) {
			w.tb.Fatalf("at %s node %d finds %s at nodes %v, want %v; error %v", w.Elapsed(), n.Index, q.Service, got, want, errs[i])
		}
	}
}

// Stall loses a provider's replies to probes for a while. It answers all else, so
// it is slow and not dead. Stall takes over Sent and Blocked.
func (w *World) Stall(provider *Node, d time.Duration) {
	lose := false
	w.Sent = func(from, _ *sim.Host, f wire.Frame) {
		reply, _ := f.Body.(*discovery.ProbeReply)
		lose = from == provider.Host && reply != nil
	}
	w.Blocked = func(_, _ *sim.Host) bool { return lose }
	w.After(d, func() { w.Blocked = nil })
}

// Holds reports whether a node's directory has a live entry of a list.
func (n *Node) Holds(scheme, service string) bool {
	return len(n.Services.Directory.All(discovery.Topic{Scheme: scheme, Service: service})) > 0
}
