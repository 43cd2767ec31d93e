// Package sim runs many [wire.Env]s on virtual time, on one goroutine. A run is
// a function of its seed and of the calls made on the [Network].
//
// Simulated nodes learn nothing that real ones could not. A crashed host falls
// silent, with no closed connection to give it away, and a lost message is gone
// for good, though a real stream would send it again. Both are harsher than TCP.
// Dials and handshakes cost nothing.
package sim

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

// Config describes a simulated world.
type Config struct {
	Seed uint64
	// Latency defaults to 5 to 50 ms each way, fixed for each pair of hosts.
	Latency Latency
	// Encode passes every frame through its wire form. It is slower, and it
	// catches frames past their limit and messages changed after sending.
	Encode bool
	// Honest is for runs in which no node forges anything. A node's signature is then only
	// its peer ID, which saves much of the time. Records are signed all the same.
	Honest bool
}

// Latency gives the one-way delay between two hosts, by their indexes. It must
// give the same answer every time, so that frames stay in order.
type Latency interface {
	Delay(from, to int) time.Duration
}

// Network is a simulated world. Its fields may be changed between runs.
type Network struct {
	// Loss is the share of frames that vanish.
	Loss float64
	// Blocked, if set, says which way frames cannot pass. It makes partitions and
	// links that work one way.
	Blocked func(from, to *Host) bool
	// Sent and Delivered, if set, see every frame between two hosts.
	Sent, Delivered func(from, to *Host, f wire.Frame)
	// Stepped, if set, is called after each event on a host. It is the time to check
	// that host's invariants.
	Stepped func(*Host)
	// Cause labels the event that is running. Whatever an event sets off, on any
	// host, inherits its label, so an observer can tell what one operation costs.
	Cause int

	config   Config
	rand     *rand.Rand
	now      time.Duration
	queue    queue
	spare    []*post
	hosts    []*Host
	byID     map[peer.ID]*Host
	pool     wire.Pool
	verdicts map[[32]byte]bool
}

// epoch is what an unskewed clock reads when a run starts.
var epoch = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

// New returns an empty world. Close it to free its hosts' tasks.
func New(config Config) *Network {
	if config.Latency == nil {
		config.Latency = scatter{config.Seed, 5 * time.Millisecond, 50 * time.Millisecond}
	}
	return &Network{
		config:   config,
		rand:     rand.New(rand.NewPCG(config.Seed, 1)),
		byID:     map[peer.ID]*Host{},
		verdicts: map[[32]byte]bool{},
	}
}

// Close crashes every host.
func (n *Network) Close() {
	for _, h := range n.hosts {
		h.Crash()
	}
	n.pool.Close()
}

// Rand returns the world's source of chance, for the script of a run.
func (n *Network) Rand() *rand.Rand { return n.rand }

// Elapsed returns the virtual time since the start.
func (n *Network) Elapsed() time.Duration { return n.now }

// Now returns the true time, which hosts with a skewed clock do not know.
func (n *Network) Now() time.Time { return epoch.Add(n.now) }

// Hosts returns every host ever added, by index.
func (n *Network) Hosts() []*Host { return n.hosts }

// Host returns the host with a peer ID, or nil.
func (n *Network) Host(id peer.ID) *Host { return n.byID[id] }

// Delay returns the true one-way delay between two hosts.
func (n *Network) Delay(from, to *Host) time.Duration {
	if from == to {
		return 0
	}
	return n.config.Latency.Delay(from.Index, to.Index)
}

// After calls fn outside any host once d has passed, for the script of a run.
func (n *Network) After(d time.Duration, fn func()) { n.schedule(d, &event{fn: fn}) }

// RunFor lets d pass.
func (n *Network) RunFor(d time.Duration) { n.RunUntil(d, func() bool { return false }) }

// RunUntil runs until cond holds, looking after every event, or until limit has
// passed. It reports whether cond holds.
func (n *Network) RunUntil(limit time.Duration, cond func() bool) bool {
	end, cause := n.now+limit, n.Cause
	defer func() { n.Cause = cause }()
	for !cond() {
		e, at := n.queue.pop(end)
		if e == nil {
			n.now = end
			return false
		}
		n.now, n.Cause = at, e.cause
		e.run(n)
	}
	return true
}

// Await is RunUntil for a cond that is costly: it looks once a step.
func (n *Network) Await(limit, step time.Duration, cond func() bool) bool {
	for end := n.now + limit; !cond(); n.RunFor(step) {
		if n.now >= end {
			return false
		}
	}
	return true
}

// Do runs a task on a host, and the world with it, until the task ends or limit
// has passed. It reports whether the task ended.
func (n *Network) Do(h *Host, limit time.Duration, body func(*wire.Task)) bool {
	done := false
	h.Go(func(t *wire.Task) {
		body(t)
		done = true
	})
	return n.RunUntil(limit, func() bool { return done })
}

// Unreachable tells a host at once that another cannot be dialled, as a refused
// connection does. Like Run, it is for the script.
func (n *Network) Unreachable(from, to *Host) {
	if from.life != nil {
		from.life.port.Unreachable(to.Peer(), errors.New("connection refused"))
	}
}

// Inject hands a host any frame as if another had sent it. Like Run, it is for the script.
func (n *Network) Inject(from, to *Host, f wire.Frame) {
	if to.life != nil {
		to.life.port.Deliver(from.Peer(), f)
	}
}

func (n *Network) schedule(d time.Duration, e *event) {
	e.cause = n.Cause
	n.queue.push(n.now+max(d, 0), e)
}
