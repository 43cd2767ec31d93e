package wire

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// minTimeout keeps a scheduling hiccup on a fast network from looking like loss.
	minTimeout = 500 * time.Millisecond
	// firstTimeout serves until a round trip has been measured.
	firstTimeout = time.Second
	maxTimeout   = 5 * time.Second
	// downFor is how long other nodes' reports of a peer are ignored once it has been
	// declared down. It outlasts the time that the peer's other neighbours take to
	// notice.
	downFor = 45 * time.Second
)

// link is what a node has observed of a peer itself. Times are uptimes.
type link struct {
	peer    Peer
	oldest  *call // of those in flight
	serving int

	latest, smoothed, variation time.Duration
	least                       time.Duration // falls at once, and rises slowly
	used, measured, answered    time.Duration
	down                        time.Duration
	whyDown                     error // kept until the peer is heard from
	missed                      bool  // OnUp is due at its next frame
}

type downWatcher struct {
	instance uint8
	fn       func(Peer)
}

// OnDown calls fn whenever a peer turns out to be unreachable, or absent from
// this instance. It is called before the requests to that peer fail.
func (e *Env) OnDown(fn func(Peer)) { e.onDown = append(e.onDown, downWatcher{e.instance, fn}) }

// OnUp calls fn at the first frame from a peer that this node had declared down, or that
// was given to [Env.Miss]. The call comes before the frame is handled.
func (n *node) OnUp(fn func(Peer)) { n.onUp = append(n.onUp, fn) }

// Miss asks for a call of [Env.OnUp] for a peer that is silent, though no request to it has failed.
func (n *node) Miss(p Peer) { n.link(p).missed = true }

// WhyDown returns why this node last declared a peer down. It is nil if the peer has
// been heard from since, or if that was so long ago that it has been forgotten.
func (n *node) WhyDown(id peer.ID) error {
	if l := n.links.get(id); l != nil {
		return l.whyDown
	}
	return nil
}

// heardFrom notes that a frame has come over a link.
func (n *node) heardFrom(l *link) {
	if l.down = 0; l.missed {
		l.whyDown, l.missed = nil, false
		for _, fn := range n.onUp {
			fn(l.peer)
		}
	}
}

// OnClosed calls fn when a stream to a peer has ended and no request is waiting
// on the peer. Whoever depends on that peer should [Env.Check] it.
func (n *node) OnClosed(fn func(Peer)) { n.onClosed = append(n.onClosed, fn) }

// Down reports whether this node recently declared the peer down, and has since
// neither heard from it nor learnt of a restart. Other nodes' reports of it are then
// stale.
func (n *node) Down(p Peer) bool {
	l := n.links.get(p.ID)
	return l != nil && n.stillDown(l) && !p.Newer(l.peer)
}

func (n *node) stillDown(l *link) bool { return l.down != 0 && n.uptime()-l.down < downFor }

// RTT returns the round trip to a peer, if one was measured lately. It is near the
// least of the recent ones, since a queue or a lost packet only ever adds to it.
func (n *node) RTT(id peer.ID) (time.Duration, bool) {
	if l := n.links.get(id); l != nil && l.measured != 0 {
		return l.least, true
	}
	return 0, id == n.self.ID
}

func (n *node) link(p Peer) *link {
	l := n.links.get(p.ID)
	switch {
	case l == nil:
		l = &link{peer: p}
		n.links.add(l, n.needs)
	case p.Newer(l.peer):
		l.peer, l.down = p, 0
	}
	l.used = n.uptime()
	return l
}

func (n *node) needs(l *link) bool { return l.oldest != nil || l.serving > 0 || n.stillDown(l) }

// measure and timeout follow TCP's estimator (RFC 6298).
func (l *link) measure(rtt, now time.Duration) {
	if l.measured == 0 {
		l.smoothed, l.variation, l.least = rtt, rtt/4, rtt
	}
	l.least = min(rtt, l.least+l.least/8+time.Microsecond)
	l.variation += ((l.smoothed - rtt).Abs() - l.variation) / 4
	l.smoothed += (rtt - l.smoothed) / 8
	l.latest, l.measured = rtt, now
}

func (l *link) timeout() time.Duration {
	if l.measured == 0 {
		return firstTimeout
	}
	return min(max(l.smoothed+max(4*l.variation, l.smoothed/4), minTimeout), maxTimeout)
}

func (l *link) add(c *call) {
	if l.oldest == nil {
		l.oldest, c.prev = c, c
	}
	c.prev, c.next = l.oldest.prev, l.oldest
	c.prev.next, c.next.prev = c, c
}

func (l *link) remove(c *call) {
	switch {
	case c.next == nil:
		return
	case c.next == c:
		l.oldest = nil
	case l.oldest == c:
		l.oldest = c.next
	}
	c.prev.next, c.next.prev = c.next, c.prev
	c.prev, c.next = nil, nil
}

func (l *link) pending() (calls []*call) {
	for c := l.oldest; c != nil; c = c.next {
		if calls = append(calls, c); c.next == l.oldest {
			break
		}
	}
	return calls
}

// suspect probes the requests that may have been lost when a stream closed.
func (n *node) suspect(p Peer) {
	l := n.link(p)
	if l.oldest == nil {
		for _, fn := range n.onClosed {
			fn(l.peer)
		}
	}
	for _, c := range l.pending() {
		// Probing again at once would spin against a peer that closes every stream. So leave
		// an unanswered probe to time out.
		if c.probed == 0 {
			c.sampleRTT = false
			n.probe(c)
		}
	}
}

func (n *node) declareDown(l *link, cause error) {
	l.down, l.whyDown, l.missed = n.uptime(), cause, true
	calls := l.pending()
	n.announceDown(l.peer, func(uint8) bool { return true })
	err := unreachable(l.peer, cause)
	for _, c := range calls {
		n.finish(c, Frame{}, err)
	}
}

func (n *node) announceDown(p Peer, in func(instance uint8) bool) {
	for _, w := range n.onDown {
		if in(w.instance) {
			w.fn(p)
		}
	}
}
