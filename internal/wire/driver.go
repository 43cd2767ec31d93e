package wire

import (
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Driver supplies an Env with a network, a clock and workers. No method blocks, and
// none calls back into the Env before it returns. It runs every callback through
// [Port.Run].
type Driver interface {
	Now() time.Time
	After(d time.Duration, fn func()) Timer
	Work(work, done func())

	// Serve starts accepting frames of a protocol. It may be called repeatedly.
	Serve(p *Protocol)
	// Send queues a frame. Frames of one protocol reach a peer in order or not
	// at all. Cold says that the frame must first wait for a dial or handshake.
	// Requests and notices get [ErrBusy] when the queue is full; other kinds
	// always have room.
	Send(to Peer, f Frame) (cold bool, err error)
	Keep(tag string, peers []Peer)

	// Sign and the two checks are safe for concurrent use.
	Sign(data []byte) []byte
	Verify(signer peer.ID, data, signature []byte) bool
	VerifyEd25519(public, message, signature []byte) bool
}

// Timer is a pending call from [Env.After].
type Timer interface {
	// Stop cancels the call. It does nothing if the call has been made.
	Stop()
}

// Port is the driver's side of an Env. The driver calls it from one goroutine at
// a time, and those calls are the node's event loop.
type Port struct{ n *node }

// New returns an Env on a driver. Envs that are driven from one goroutine may
// share a pool.
func New(driver Driver, self Peer, seed uint64, pool *Pool) (*Env, Port) {
	n := &node{
		driver:  driver,
		self:    self,
		rand:    rand.New(rand.NewPCG(seed, ^seed)),
		started: driver.Now(),
		pool:    pool,
		tasks:   map[*Task]struct{}{},
		serving: map[servingKey]struct{}{},
		calls:   map[uint64]*call{},
	}
	// A late reply to a request from before a restart must not match a new one, so ids
	// start at random.
	n.lastID = uint64(n.rand.Uint32() >> 5)
	return &Env{node: n}, Port{n}
}

// Run is one step of the event loop. It calls fn, and then everything that fn
// scheduled with [Env.Later].
func (p Port) Run(fn func()) {
	if p.n.closed {
		return
	}
	if len(p.n.onStall) > 0 {
		p.n.checkForStall()
	}
	fn()
	p.n.drain()
}

// Deliver hands over a frame from an admitted peer.
func (p Port) Deliver(from Peer, f Frame) { p.Run(func() { p.n.receive(from, f) }) }

// Measured reports a round trip that the driver saw, as in a handshake.
func (p Port) Measured(to Peer, rtt time.Duration) {
	p.Run(func() { p.n.link(to).measure(rtt, p.n.uptime()) })
}

// Closed reports that a stream or connection to a peer has ended, so frames may
// have been lost. That makes the peer a suspect, not dead.
func (p Port) Closed(to Peer) { p.Run(func() { p.n.suspect(to) }) }

// Unreachable reports that a peer cannot be dialled or was not admitted.
func (p Port) Unreachable(to Peer, cause error) {
	p.Run(func() { p.n.declareDown(p.n.link(to), cause) })
}

// Displaced reports that peers have been talking to another process under this node's
// peer ID. What the node has missed is the same as in a stall.
func (p Port) Displaced() { p.Run(func() { p.n.stalled(0) }) }

// SetSelf reports this node's new addresses, under a higher epoch.
func (p Port) SetSelf(self Peer) { p.n.self = self }

// Close ends every task where it waits. Nothing is called afterwards.
func (p Port) Close() {
	n := p.n
	n.closed = true
	for t := range n.tasks {
		t.stop()
	}
	n.tasks, n.ready, n.calls, n.links, n.handlers = nil, nil, nil, links{}, nil
}

func (n *node) drain() {
	for i := 0; i < len(n.ready); i++ {
		fn := n.ready[i]
		n.ready[i] = nil
		fn()
	}
	n.ready = n.ready[:0]
}
