package stack

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxClockError is how far a clock may be from the others' before it counts as wrong.
	// Up to that, a record may seem to expire that much early or late.
	maxClockError = time.Minute
	// A node asks one peer for the time each clockPeriod. While they disagree, it asks
	// clockPeers each recheckPeriod.
	clockPeriod   = 2 * time.Minute
	recheckPeriod = 5 * time.Second
	clockPeers    = 8
	// holdOff outlasts the time that the roster takes to notice a cut link.
	holdOff = 20 * time.Second
)

// clockWatch compares this node's clock with its peers'. If it is wrong, the node goes by the
// median of theirs, or it would deny records that have yet to expire, and then delete them.
//
// An outage can leave the wrong clocks in the majority. So while any member is unreachable,
// a node gives the time that it had settled on with all present, in place of its clock's.
type clockWatch struct {
	*Stack
	job *wire.RetryingJob
	// disputed is set when half of the clocks say one time and half another, so that nobody can
	// tell which are wrong. It is how far this node's is ahead of the other half.
	disputed  time.Duration
	found     time.Duration // the error as of the last comparison; the Env's differs if the clock has jumped since
	settled   time.Duration // the error as of the last comparison with all members present
	changing  time.Time     // when the comparisons began to call for another error; zero while they do not
	compared  bool          // some peer has told the time
	suspected bool          // a member has used another time since the last comparison
}

func (c *clockWatch) start() {
	c.env.Every(clockPeriod, c.job.Kick)
	c.env.OnStall(func(time.Duration) { c.job.Kick() })
	c.Roster.OnReturn(func(wire.Peer) { c.job.KickAfter(recheckPeriod) })
	// A node that has started the network had nobody to ask.
	c.Overlay.Watch(func(overlays.Change) {
		if !c.compared {
			c.job.KickAfter(firstRetry)
		}
	})
}

// suspect hears that some member goes by another time. As members come and go, the median can move.
func (c *clockWatch) suspect() {
	c.suspected = true
	c.job.KickAfter(recheckPeriod)
}

func (c *clockWatch) run(t *wire.Task) error {
	peers := overlays.Gateways(c.Overlay)
	c.env.Rand().Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	if c.agreed() && c.found == 0 && !c.suspected {
		if ahead := c.sample(t, peers[:min(len(peers), 1)]); len(ahead) == 0 || ahead[0].Abs() <= maxClockError {
			return nil
		}
	}
	c.suspected = false
	c.compare(t, peers[:min(len(peers), clockPeers)]...)
	return nil
}

func (c *clockWatch) agreed() bool {
	return c.env.ClockError() == 0 && c.disputed == 0 && c.settled == 0 && c.changing.IsZero()
}

func (c *clockWatch) allPresent() bool { return c.Roster == nil || c.Roster.Alive() == c.Roster.Size() }

func (c *clockWatch) jumped() bool { return c.env.ClockError() != c.found }

// correction is how far this node's clock is ahead of the time that it gives in a comparison.
func (c *clockWatch) correction() time.Duration {
	if c.allPresent() || c.jumped() {
		return 0
	}
	return c.settled
}

// compare sets the clock's error from the median. Of two in the middle it takes the
// earlier, since showing a record for too long is better than denying it.
func (c *clockWatch) compare(t *wire.Task, peers ...wire.Peer) {
	first := !c.compared || !c.Joined()
	ahead := c.sample(t, peers)
	jumped := c.jumped()
	// A node that is cut off keeps what it has learnt, unless its clock has changed since.
	if len(ahead) > 0 || jumped || c.Roster != nil && c.Roster.Size() <= 1 {
		ahead = append(ahead, c.correction())
		slices.Sort(ahead)
		earlier, later := ahead[len(ahead)/2], ahead[(len(ahead)-1)/2]
		if c.disputed = 0; earlier-later > maxClockError && min(earlier.Abs(), later.Abs()) <= maxClockError {
			c.disputed = earlier + later
		}
		if earlier.Abs() <= maxClockError {
			earlier = 0
		}
		if jumped {
			c.settled = 0
		}
		c.adopt(earlier, first || jumped)
	}
	if !c.agreed() {
		c.job.KickAfter(recheckPeriod)
	}
}

// adopt takes on a comparison's result. In the first seconds of an outage that may be wrong, so
// it waits for holdOff, unless it only puts an uncorrected clock back, which denies nothing.
func (c *clockWatch) adopt(ahead time.Duration, atOnce bool) {
	now, current := c.env.Now(), c.env.ClockError()
	differs := (ahead-current).Abs() > maxClockError/2 || ahead == 0 && current != 0
	if differs && c.changing.IsZero() {
		c.changing = now
	}
	waited := now.Sub(c.changing) >= holdOff
	if differs && (atOnce || waited || current == 0 && ahead > 0) {
		c.env.SetClockError(ahead)
	}
	if c.found = c.env.ClockError(); !differs && waited {
		if c.changing = (time.Time{}); c.allPresent() {
			c.settled = c.found
		}
	}
}

// sample returns how far this node's clock is ahead of each of those peers' that answers.
func (c *clockWatch) sample(t *wire.Task, peers []wire.Peer) (ahead []time.Duration) {
	t.All(len(peers), func(t *wire.Task, i int) {
		asked := c.env.Now()
		d, err := describe.Call(t, c.env, peers[i], &wire.Empty{})
		// A reply that has waited through a stall would make this clock look fast.
		if now := c.env.Now(); err == nil && d.TimeMs != 0 && now.Sub(asked) < maxClockError/4 {
			ahead, c.compared = append(ahead, now.Sub(time.UnixMilli(d.TimeMs))), true
		}
	})
	return ahead
}

// afterJoin comes before the node's first report, which the others refuse if its time is far off.
func (c *clockWatch) afterJoin(t *wire.Task) {
	if peers := overlays.Peers(c.Overlay); !c.agreed() {
		c.compare(t, peers[:min(len(peers), clockPeers)]...)
	}
}
