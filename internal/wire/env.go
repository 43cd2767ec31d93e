package wire

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Env is all that protocol code knows of the world. It is used only on the event
// loop, unless a method says otherwise.
type Env struct {
	*node
	instance uint8
}

// node is what the instances of an Env share.
type node struct {
	driver  Driver
	self    Peer
	rand    *rand.Rand
	started time.Time
	closed  bool

	ready []func() // runs after the current step, so that nothing is re-entered
	pool  *Pool
	tasks map[*Task]struct{}

	handlers [][]func(incoming, Frame) // by instance, and by the method's index
	serving  map[servingKey]struct{}
	// handling is the request whose handler is running, until it is answered. Most
	// are answered at once, and never enter serving.
	handling servingKey
	calls    map[uint64]*call
	lastID   uint64
	served   uint64

	links    links
	onDown   []downWatcher
	onUp     []func(Peer)
	onClosed []func(Peer)

	onStall    []func(time.Duration)
	lastStep   time.Time // kept only if there is anything in onStall
	clockError atomic.Int64
}

// Instance returns the same node's Env for another instance of the overlay.
// Handlers and messages of different instances never meet.
func (e *Env) Instance(n uint8) *Env { return &Env{node: e.node, instance: n} }

// Self returns this node, with the addresses that it has now.
func (n *node) Self() Peer { return n.self }

// Now returns this node's clock, which may differ from other nodes'.
func (n *node) Now() time.Time { return n.driver.Now() }

// Rand returns this node's source of chance. It is not for secrets.
func (n *node) Rand() *rand.Rand { return n.rand }

// Jitter returns d give or take a quarter, so that nodes do not act in step.
func (n *node) Jitter(d time.Duration) time.Duration {
	return d*3/4 + time.Duration(n.rand.Int64N(int64(d/2)+1))
}

// After calls fn once d has passed.
func (n *node) After(d time.Duration, fn func()) Timer { return n.driver.After(d, fn) }

// Every calls fn about once a period, for as long as the node runs. Unlike a
// task that sleeps in a loop, it holds no stack in between.
func (n *node) Every(period time.Duration, fn func()) {
	var tick func()
	tick = func() {
		n.After(n.Jitter(period), tick)
		fn()
	}
	n.After(n.Jitter(period), tick)
}

// Later calls fn as soon as the current step has ended.
func (n *node) Later(fn func()) { n.ready = append(n.ready, fn) }

// Work runs work off the event loop, and then done on it. Work must not
// touch protocol state.
func (n *node) Work(work, done func()) { n.driver.Work(work, done) }

// Keep names the peers whose connections should stay open. They replace those
// last given under the same tag.
func (n *node) Keep(tag string, peers []Peer) { n.driver.Keep(tag, peers) }

// Sign signs data with this node's identity. It may be called from Work.
func (n *node) Sign(data []byte) []byte { return n.driver.Sign(data) }

// Verify reports whether signer's Sign made the signature. It may be called from Work.
func (n *node) Verify(signer peer.ID, data, signature []byte) bool {
	return n.driver.Verify(signer, data, signature)
}

// VerifyEd25519 checks a signature by a key that is no node's identity. It may be called from Work.
func (n *node) VerifyEd25519(public, message, signature []byte) bool {
	return n.driver.VerifyEd25519(public, message, signature)
}

// uptime is the clock for durations. It is never zero, so zero can mean never.
func (n *node) uptime() time.Duration { return n.driver.Now().Sub(n.started) + 1 }
