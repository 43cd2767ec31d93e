package experiments

import (
	"math"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

const (
	churnSettle = time.Minute
	// An overlay has healed once it stays correct for healProof. After healLimit, the
	// run reports that it never healed.
	healProof = 30 * time.Second
	healLimit = 10 * time.Minute
	// healLookups are made each second while an overlay heals.
	healLookups = 20
)

// churn looks keys up while nodes die and others take their place. A mass death
// or a partition comes first, and the overlay heals before the churn starts.
type churn struct {
	uptime, partition, duration, gap time.Duration
	kill, loss                       float64

	correct, heal, upkeep, correctHealing, latency float64
}

func (e *churn) declare(d *declaration) {
	d.name, d.summary = "churn", "Looks up keys while nodes crash and join, or after a mass death or a partition"
	d.duration(&e.uptime, "uptime", "a node's median life; 0 for no churn, the default beside kill or partition", 30*time.Minute, 0, 1000*time.Hour)
	d.number(&e.kill, "kill", "the share of nodes that crash at once", 0, 0, 0.99)
	d.duration(&e.partition, "partition", "how long two random halves are cut apart", 0, 0, 24*time.Hour)
	d.number(&e.loss, "loss", "the share of frames that vanish", 0, 0, 0.5)
	d.duration(&e.duration, "duration", "how long lookups and upkeep are counted; 1m by default with no churn", 20*time.Minute, time.Second, 24*time.Hour)
	d.duration(&e.gap, "gap", "the mean time between one node's lookups", time.Minute, time.Second, time.Hour)
	d.shape()
	d.metric(&e.correct, "correct_pct", "lookups that the true owner answered, with no second try by the asker")
	d.metric(&e.heal, "heal_s", "seconds from the kill, or the end of the partition or the churn, until the overlay is right; -1 for never")
	d.metric(&e.upkeep, "upkeep_msgs_node_s", "frames of any kind but the lookups' that a node sends in a second")
	d.metric(&e.correctHealing, "correct_healing_pct", "lookups that were right while the overlay healed")
	d.metric(&e.latency, "latency_ms_mean", "the time that a right lookup took to reach the owner")
}

func (e *churn) run(w *world) error {
	shock := e.kill > 0 || e.partition > 0
	if shock && !w.declared.given("uptime") {
		e.uptime = 0
	}
	if e.uptime == 0 && !w.declared.given("duration") {
		e.duration = time.Minute
	}
	if e.uptime > 0 && e.uptime < 10*time.Second {
		return badRequest("an uptime of %s is too short for a node to join: use 10s or more, or 0 for no churn", e.uptime)
	}
	w.Loss = e.loss
	if err := w.formForLookups(false, churnSettle); err != nil {
		return err
	}
	if shock {
		e.strike(w)
		e.awaitHealing(w)
	}
	lookups := e.count(w)
	if !shock {
		e.awaitHealing(w)
	}
	e.tally(w.conclude(lookups))
	return nil
}

func (e *churn) strike(w *world) {
	w.crash(w.sample(e.kill)...)
	if e.partition == 0 {
		return
	}
	cutOff := make([]bool, len(w.Hosts()))
	for _, n := range w.sample(0.5) {
		cutOff[n.Index] = true
	}
	w.Blocked = func(from, to *sim.Host) bool { return cutOff[from.Index] != cutOff[to.Index] }
	w.pass("partitioned", e.partition)
	w.Blocked = nil
}

// count makes lookups and counts maintenance while nodes come and go.
func (e *churn) count(w *world) []*lookup {
	nodes, began, frames, churning := len(w.members), w.Elapsed(), 0, e.uptime > 0
	// Lifetimes are exponentially distributed, and each node that dies is replaced by a new one.
	var doom func(*node)
	doom = func(n *node) {
		w.After(time.Duration(w.Rand().ExpFloat64()/math.Ln2*float64(e.uptime)), func() {
			switch {
			case !churning:
			case len(w.members) == 1 && w.members[0] == n:
				doom(n) // there would be no network left to join
			default:
				w.crash(n)
				doom(w.start())
			}
		})
	}
	if churning {
		for _, n := range w.members {
			doom(n)
		}
	}
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Protocol != probeProtocol {
			frames++
		}
	}
	var lookups []*lookup
	w.pace("looking up", max(int(float64(nodes)*ratio(e.duration, e.gap)), 1), e.duration, func(int) {
		lookups = append(lookups, w.lookUp(w.anyMember(), w.anyKey()))
	})
	churning, w.Sent = false, nil
	e.upkeep = float64(frames) / float64(nodes) / (w.Elapsed() - began).Seconds()
	return lookups
}

func (e *churn) tally(lookups []*lookup) {
	var right int
	var route time.Duration
	for _, l := range lookups {
		if l.right {
			right, route = right+1, route+l.route
		}
	}
	e.correct, e.latency = percentRight(lookups), ratio(route.Seconds()*1000, float64(right))
}

// awaitHealing finds the second from which every key is claimed by its true
// owner alone, and every lookup is right.
func (e *churn) awaitHealing(w *world) {
	began := w.Elapsed()
	healed := began
	var lookups, open []*lookup
	for w.Elapsed() < healed+healProof || len(open) > 0 {
		if healed-began > healLimit {
			e.heal, e.correctHealing = -1, percentRight(w.conclude(lookups))
			return
		}
		w.progress("healing", int((w.Elapsed() - began).Seconds()), int((healed - began + healProof).Seconds()))
		if w.truth().Tiled() != nil {
			healed = w.Elapsed() + time.Second
		}
		for i := 0; i < healLookups && w.Elapsed() < healed+healProof; i++ {
			l := w.lookUp(w.anyMember(), w.anyKey())
			lookups, open = append(lookups, l), append(open, l)
		}
		w.RunFor(time.Second)
		open = slices.DeleteFunc(open, func(l *lookup) bool {
			if l.ended && !l.right {
				healed = max(healed, l.began+time.Second)
			}
			return l.ended
		})
	}
	e.heal = (healed - began).Seconds()
	e.correctHealing = percentRight(slices.DeleteFunc(lookups, func(l *lookup) bool { return l.began > healed }))
}
