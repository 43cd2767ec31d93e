package rangetree

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// A queue holds at most maxQueue of work, and at most maxQueued lookups.
	maxQueue  = 2 * firstMaxQueue
	maxQueued = 4096
	// maxTallies bounds the services whose lookups are counted apart.
	maxTallies = 1024
	// shortWait is not worth a timer: a lookup that is due so soon is answered at once.
	shortWait tics = 0.0005
)

// loadMeter is a server's queue, and the measure of its load. Lookups are served in
// order and take equally long, so the queue is just the time when it will be empty.
type loadMeter struct {
	busyUntil time.Time
	load      float64

	measuring bool
	began     time.Time     // of this interval
	work      time.Duration // that was queued when it began, or has been since
	arrivals  int           // in it, refused ones too
	tallies   map[string]*tally

	threshold     int // the length of queue that triggers next, or 0 for the first
	nextTriggerAt time.Time
	reacting      bool
}

// tally counts a service's lookups by their [Way]. It halves every interval.
type tally [3]float64

func (c *tally) total() float64 { return c[0] + c[1] + c[2] }

func (tr *Tree) backlog() time.Duration { return max(tr.meter.busyUntil.Sub(tr.env.Now()), 0) }

func (tr *Tree) queued() int {
	return int((tr.backlog() + tr.config.LookupTime - 1) / tr.config.LookupTime)
}

// fitting returns how many lookups make up an amount of work, between 1 and most.
func (tr *Tree) fitting(work tics, most int) int {
	return min(max(int(tr.lasting(work)/tr.config.LookupTime), 1), most)
}

func (tr *Tree) serveLookup(req wire.Request[*Lookup, *Referral]) {
	q, err := discovery.QueryFrom(req.Body.Question)
	if err != nil {
		req.Fail(wire.Refuse(err.Error()))
		return
	}
	m := &tr.meter
	tr.count(q.Service, req.Body.Way)
	queued := tr.queued()
	if queued >= tr.fitting(maxQueue, maxQueued) {
		tr.trigger()
		req.Fail(fmt.Errorf("server %s is %w: %d lookups are waiting", tr.env.Self(), wire.ErrBusy, queued))
		return
	}
	wait := tr.backlog() + tr.config.LookupTime
	m.busyUntil, m.work = tr.env.Now().Add(wait), m.work+tr.config.LookupTime
	if first := tr.fitting(firstMaxQueue, maxQueued/2); queued < first {
		m.threshold = 0
	} else if queued >= m.threshold {
		tr.trigger()
	}
	if wait < tr.lasting(shortWait) {
		req.Reply(tr.refer(q))
		return
	}
	tr.env.After(wait, func() { req.Reply(tr.refer(q)) })
}

func (tr *Tree) count(service string, way Way) {
	m := &tr.meter
	if !m.measuring {
		m.measuring, m.began, m.tallies = true, tr.env.Now(), map[string]*tally{}
		tr.env.After(tr.lasting(loadInterval), tr.measureLoad)
	}
	m.arrivals++
	if m.tallies[service] == nil && len(m.tallies) < maxTallies {
		m.tallies[service] = new(tally)
	}
	if c := m.tallies[service]; c != nil {
		c[min(uint32(way), uint32(Way_FROM_AFAR))]++
	}
}

// filtered is the paper's equation (1). The conversions forbid a fused
// multiply-add, so that a run is the same on every CPU.
func filtered(load, measured float64) float64 {
	alpha := alphaDown
	if measured > load {
		alpha = alphaUp
	}
	return float64(alpha*measured) + float64((1-alpha)*load)
}

// measureLoad ends an interval. It stops once the load has died away.
func (tr *Tree) measureLoad() {
	m, left := &tr.meter, tr.backlog()
	elapsed := max(tr.env.Now().Sub(m.began), 1)
	m.load = filtered(m.load, min(float64(m.work-left)/float64(elapsed), 1))
	// A server that is only working off its queue needs no more help.
	if m.load > maxLoad && time.Duration(m.arrivals)*tr.config.LookupTime > elapsed*3/4 {
		tr.trigger()
	}
	if m.arrivals == 0 && left == 0 && m.load < minLoad/2 {
		m.measuring, m.load, m.work, m.tallies = false, 0, 0, nil
		return
	}
	m.began, m.work, m.arrivals = tr.env.Now(), left, 0
	maps.DeleteFunc(m.tallies, func(_ string, c *tally) bool {
		c[0], c[1], c[2] = c[0]/2, c[1]/2, c[2]/2
		return c.total() < 0.25
	})
	tr.env.After(tr.lasting(loadInterval), tr.measureLoad)
}

// loadOf estimates the share of this node's time that a service asks for.
func (tr *Tree) loadOf(service string) float64 {
	c := tr.meter.tallies[service]
	if c == nil {
		return 0
	}
	// The halved intervals before this one add up to one whole.
	over := tr.lasting(loadInterval) + tr.env.Now().Sub(tr.meter.began)
	return c.total() * float64(tr.config.LookupTime) / float64(over)
}

// hottest returns the service that is asked for most.
func (tr *Tree) hottest() (service string, lookups tally) {
	tallies := tr.meter.tallies
	if len(tallies) == 0 {
		return "", tally{}
	}
	service = slices.MaxFunc(slices.Collect(maps.Keys(tallies)), func(a, b string) int {
		return cmp.Or(cmp.Compare(tallies[a].total(), tallies[b].total()), cmp.Compare(a, b))
	})
	return service, *tallies[service]
}

// overloadedByOthers reports whether this node may refuse more work for a service.
// That is so only if other services overload it. If this service is the load,
// refusing to spread it would keep the node overloaded.
func (tr *Tree) overloadedByOthers(service string) bool {
	return tr.meter.load > maxLoad && tr.loadOf(service) < maxLoad/2
}

// trigger is the paper's overload trigger: widen a range, or else segment.
func (tr *Tree) trigger() {
	m := &tr.meter
	if tr.config.Fixed || tr.level == 0 || m.reacting || !tr.past(m.nextTriggerAt) {
		return
	}
	m.reacting, m.nextTriggerAt, m.threshold = true, tr.in(minPeriod), tr.queued()+queueStep
	service, lookups := tr.hottest()
	tr.env.Go(func(t *wire.Task) {
		defer func() { m.reacting = false }()
		// A server's own proxies have no lower layer that could spread a hint.
		own := lookups[Way_FROM_PROXY] > lookups.total()/2
		core := lookups[Way_FROM_AFAR] >= lookups[Way_FROM_BELOW] && tr.entries[service].resolves()
		if !own && tr.widen(t, &Widen{Service: service, Core: core, Relays: maxRelays}, true) {
			return
		}
		if m.load > maxLoad {
			tr.segment(t, service, own || core)
		}
	})
}
