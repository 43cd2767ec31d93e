package wire

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"
)

const (
	// maxCalls bounds a node's requests in flight; past it, callers hear ErrBusy.
	maxCalls = 1 << 16
	// promptDeadline ends a call to a live peer that should have replied at once.
	promptDeadline = 15 * time.Second
	// slowProbeDelay is how long a slow method may take before the first probe.
	// Raising it saves probes and delays noticing a dead peer.
	slowProbeDelay = time.Second
	// coldProbeDelay is added when the request waits for a dial and a handshake.
	coldProbeDelay = 3 * time.Second
	// maxProbeGap spaces the probes of a request that is known to be in service.
	maxProbeGap = 4 * time.Second
	// maxMisses unanswered probes in a row declare a peer down. Raising it tolerates
	// more loss and longer stalls, and delays every repair.
	maxMisses = 5
)

var errSilent = errors.New("it does not answer")

// call is a request that awaits its reply.
type call struct {
	request Frame
	method  *method
	done    func(Frame, error)
	link    *link // nil when the node calls itself
	// The link's calls form a ring, in the order in which they began.
	prev, next *call
	timer      Timer

	started   time.Duration
	sampleRTT bool          // sent once on a warm stream, so it measures the round trip
	probed    time.Duration // when the unanswered probe was sent, or 0
	misses    int
}

func (e *Env) call(m *method, to Peer, route *Route, body proto.Message, done func(Frame, error)) {
	n := e.node
	if n.closed {
		return
	}
	if len(n.calls) >= maxCalls {
		n.Later(func() { done(Frame{}, fmt.Errorf("%w: %d requests are in flight", ErrBusy, maxCalls)) })
		return
	}
	n.lastID++
	c := &call{method: m, done: done, started: n.uptime(), request: Frame{
		Protocol: m.protocol, Kind: KindRequest, Instance: e.instance, Method: m.number, ID: n.lastID, Route: route, Body: body,
	}}
	cold, err := n.send(to, c.request)
	if err != nil {
		n.Later(func() { done(Frame{}, err) })
		return
	}
	n.calls[c.request.ID] = c
	if to.ID == n.self.ID {
		return
	}
	c.link, c.sampleRTT = n.link(to), !cold && !m.slow
	c.link.add(c)
	wait := c.link.timeout()
	if m.slow {
		wait += slowProbeDelay
	}
	n.watch(c, wait, cold)
}

// send passes a frame to the driver, with the latest addresses known for the peer.
func (n *node) send(to Peer, f Frame) (cold bool, err error) {
	if to.IsZero() {
		return false, errors.New("no peer to send to")
	}
	if to.ID == n.self.ID {
		self, looped := to, f // copies, or every frame would be moved to the heap
		n.Later(func() { n.receive(self, looped) })
		return false, nil
	}
	if l := n.links.get(to.ID); l != nil && l.peer.Newer(to) && !to.Given() {
		to = l.peer
	}
	return n.driver.Send(to, f)
}

// watch restarts the timer after which a call's reply is overdue.
func (n *node) watch(c *call, wait time.Duration, cold bool) {
	if c.timer != nil {
		c.timer.Stop()
	}
	if cold {
		wait += coldProbeDelay
	}
	c.timer = n.After(wait, func() { n.overdue(c) })
}

// overdue handles a late reply, or a late answer to a probe.
func (n *node) overdue(c *call) {
	switch {
	case c.probed == 0:
	case c.link.answered >= c.probed:
		c.misses = 0 // the peer answers other requests, so it is loaded, not dead
	default:
		c.misses++
	}
	switch {
	case c.misses >= maxMisses:
		n.declareDown(c.link, errSilent)
	case n.uptime()-c.started > c.method.deadline && c.misses == 0:
		n.finish(c, Frame{}, fmt.Errorf("%s to %s %w after %s", c.method.name, c.link.peer, ErrTimeout, c.method.deadline))
	default:
		n.probe(c)
	}
}

func (n *node) probe(c *call) {
	f := c.request
	f.Kind, f.Route, f.Body = KindProbe, nil, nil
	cold, _ := n.send(c.link.peer, f) // a probe that could not be sent counts as missed
	wait := c.link.timeout()
	if c.misses >= 2 {
		wait = max(wait, time.Second)
	}
	c.probed = n.uptime()
	n.watch(c, wait, cold && c.misses == 0)
}

// answered handles a reply, a failure, or the answer to a probe.
func (n *node) answered(from Peer, f Frame) {
	c := n.calls[f.ID]
	if c == nil || f.Protocol != c.request.Protocol || f.Method != c.request.Method || from.ID != n.callee(c).ID {
		return
	}
	now := n.uptime()
	if c.link != nil {
		c.link.answered = now
	}
	switch f.Kind {
	case KindReply:
		if c.sampleRTT {
			c.link.measure(now-c.started, now)
		}
		n.finish(c, f, nil)
	case KindFailure:
		err := errorOf(f.Body.(*Failure))
		if errors.Is(err, ErrAbsent) && c.link != nil {
			n.announceDown(c.link.peer, func(instance uint8) bool { return instance == f.Instance })
			err = fmt.Errorf("peer %s is %w", from, ErrAbsent)
		}
		n.finish(c, Frame{}, err)
	default:
		n.probeAnswered(c, f.Kind == KindServing)
	}
}

func (n *node) probeAnswered(c *call, serving bool) {
	if c.probed == 0 {
		return // an answer to an earlier probe, which may predate the request's second sending
	}
	c.probed, c.misses = 0, 0
	wait := c.link.timeout()
	if serving {
		wait = max(wait, min(n.uptime()-c.started, maxProbeGap))
	} else {
		// The peer is not serving the request. Frames arrive in order, so a reply would have
		// come before this answer: the request or its reply was lost. Send it again.
		c.sampleRTT = false
		if _, err := n.send(c.link.peer, c.request); err != nil {
			n.finish(c, Frame{}, err)
			return
		}
	}
	n.watch(c, wait, false)
}

func (n *node) callee(c *call) Peer {
	if c.link == nil {
		return n.self
	}
	return c.link.peer
}

func (n *node) finish(c *call, reply Frame, err error) {
	delete(n.calls, c.request.ID)
	if c.link != nil {
		c.timer.Stop()
		c.link.remove(c)
	}
	c.done(reply, err)
}

// Ping measures the round trip to a peer, on the stream of protocol p.
func (e *Env) Ping(t *Task, p *Protocol, to Peer) (time.Duration, error) {
	if to.ID == e.self.ID {
		return 0, nil
	}
	// The first ping on a new stream also waits for the handshake, and a ping that
	// was lost also waits for its second sending. Neither measures anything.
	const tries = 3
	for range tries {
		began := e.uptime()
		if _, err := p.ping.Call(t, e, to, &Empty{}); err != nil {
			return 0, err
		}
		if l := e.link(to); l.measured >= began {
			return l.latest, nil
		}
	}
	return e.link(to).timeout(), nil
}

// Check pings a peer without waiting, so that [Env.OnDown] fires if it is dead.
func (e *Env) Check(p *Protocol, to Peer) { p.ping.Start(e, to, &Empty{}, func(*Empty, error) {}) }
