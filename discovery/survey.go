package discovery

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// A new node measures a peer every firstPeriod, eagerProbes times, and then
	// slows down to one every surveyPeriod. Each measurement is one request.
	firstPeriod  = 500 * time.Millisecond
	eagerProbes  = 56
	surveyPeriod = 20 * time.Second
	// nearTurn is how often a measurement looks for near peers: one in so many.
	nearTurn = 3
	// Where a long round trip is below wideNetwork, all nodes count as equally near.
	wideNetwork = 50 * time.Millisecond
)

var (
	protocol = wire.NewProtocol("discovery", "1.0.0", 32<<10)
	probe    = wire.NewMethod[*Probe, *ProbeReply](protocol, 1, "probe")
)

// Survey measures round trips: to peers, to learn this node's coordinate, and to
// providers, to confirm them.
type Survey struct {
	env     *wire.Env
	overlay overlays.Overlay
	locator locator
	probes  int
	waiting []wire.Peer // the rest of this pass over the table
}

// Here returns this node's coordinate, or nil if it has measured nothing.
func (s *Survey) Here() *Coordinate { return s.locator.here }

// Far returns a long round trip as this node sees the network: the 90th
// percentile of those that it has measured. It is 0 if the network is too small
// or too compact to have regions.
func (s *Survey) Far() time.Duration {
	if len(s.locator.samples) < maxSamples/3 {
		return 0
	}
	rtts := s.locator.rtts
	if far := time.Duration(rtts[len(rtts)*9/10] * float64(time.Millisecond)); far >= wideNetwork {
		return far
	}
	return 0
}

func (s *Survey) tick() {
	if p := s.next(); !p.IsZero() {
		s.probes++
		s.send(p, &Probe{}, func(*ProbeReply, error) {})
	}
	period := min(firstPeriod*time.Duration(max(s.probes-eagerProbes, 1)), surveyPeriod)
	s.env.After(s.env.Jitter(period), s.tick)
}

// next chooses whom to measure: mostly the table's peers, whose connections are
// open. Near peers matter most, and a table may hold few, so one measurement in
// nearTurn goes to a near peer, or to one that a near peer has named.
func (s *Survey) next() (p wire.Peer) {
	if s.probes%nearTurn == 0 && s.Far() > 0 {
		if p = s.nearestUnsampled(); !p.IsZero() {
			return p
		}
		near := s.locator.nearby(s.env.Rand())
		if p = near.referral; p.IsZero() || p.ID == s.env.Self().ID || s.locator.find(p.ID) >= 0 || s.env.Down(p) {
			return near.peer
		}
		return p
	}
	if len(s.waiting) == 0 {
		s.waiting = overlays.Peers(s.overlay)
		s.env.Rand().Shuffle(len(s.waiting), func(i, j int) { s.waiting[i], s.waiting[j] = s.waiting[j], s.waiting[i] })
	}
	if len(s.waiting) > 0 {
		p, s.waiting = s.waiting[0], s.waiting[1:]
	}
	return p
}

// nearestUnsampled returns the table's nearest peer that has not been sampled, if it
// would be among the nearest. A node whose samples all lie in other regions hears of
// no peer in its own from them, and its coordinate may converge on the wrong side of
// them all.
func (s *Survey) nearestUnsampled() (p wire.Peer) {
	bound := time.Duration(s.locator.rtts[nearestKept-1] * float64(time.Millisecond))
	for _, l := range s.overlay.Table() {
		if l.RTT > 0 && l.RTT < bound && s.locator.find(l.Node.Peer.ID) < 0 && !s.env.Down(l.Node.Peer) {
			p, bound = l.Node.Peer, l.RTT
		}
	}
	return p
}

func (s *Survey) send(to wire.Peer, p *Probe, done func(*ProbeReply, error)) {
	probe.Start(s.env, to, p, func(reply *ProbeReply, err error) {
		if err != nil {
			s.locator.forget(to.ID)
		} else if rtt, measured := s.env.RTT(to.ID); measured && to.ID != s.env.Self().ID {
			referral, _ := wire.PeerFrom(reply.Nearby)
			s.locator.observe(sample{peer: to, rtt: rtt.Seconds() * 1000, referral: referral}, reply.Coordinate, s.env.Rand())
		}
		done(reply, err)
	})
}

// reply returns what every probe is told.
func (s *Survey) reply() *ProbeReply {
	reply := &ProbeReply{Coordinate: s.Here()}
	if len(s.locator.samples) > 0 {
		reply.Nearby = s.locator.nearby(s.env.Rand()).peer.Contact()
	}
	return reply
}
