package experiments

import (
	"time"

	"github.com/waypost/waypost/overlays"
)

const (
	// With the cache on, each asker keeps to hotKeys keys. It asks for each
	// warmUps times before the count starts, and hotRepeats times after.
	hotKeys    = 10
	warmUps    = 3
	hotRepeats = 10

	routingPeriod = 10 * time.Second
)

// routing looks keys up in a network at rest.
type routing struct {
	cache   string
	lookups int
	loss    float64
	settle  time.Duration

	correct, hopsMean, hopsMax, stretch, tableSize float64
}

func (e *routing) declare(d *declaration) {
	d.name, d.summary = "routing", "Looks up keys in a network at rest"
	d.choice(&e.cache, "cache", "the owner cache; with it on, each asker keeps to ten keys and has asked for each three times", "off", "on")
	d.shape()
	d.integer(&e.lookups, "lookups", "how many lookups", 10_000, 1, 10_000_000)
	d.number(&e.loss, "loss", "the share of frames that vanish", 0, 0, 0.5)
	d.duration(&e.settle, "settle", "the time from the last join to the first lookup", 2*time.Minute, 0, time.Hour)
	d.metric(&e.correct, "correct_pct", "lookups that the true owner answered")
	d.metric(&e.hopsMean, "hops_mean", "hops from the asker to the owner")
	d.metric(&e.hopsMax, "hops_max", "hops of the longest route")
	d.metric(&e.stretch, "stretch_mean", "the mean delay of a route over the mean direct delay")
	d.metric(&e.tableSize, "table_size_mean", "different peers in a node's table")
}

func (e *routing) run(w *world) error {
	w.Loss = e.loss
	if err := w.formForLookups(e.cache == "on", e.settle); err != nil {
		return err
	}
	ask := func(int) *lookup { return w.lookUp(w.anyMember(), w.anyKey()) }
	if e.cache == "on" {
		ask = e.warmUp(w)
	}
	lookups := make([]*lookup, e.lookups)
	w.pace("looking up", e.lookups, routingPeriod, func(i int) { lookups[i] = ask(i) })

	var right, hops, peers int
	var route, direct time.Duration
	for _, l := range w.conclude(lookups) {
		if l.right {
			right, hops, route, direct = right+1, hops+l.hops, route+l.route, direct+l.direct
			e.hopsMax = max(e.hopsMax, float64(l.hops))
		}
	}
	for _, n := range w.members {
		peers += len(overlays.Peers(n.Overlay))
	}
	e.correct, e.hopsMean = percent(right, e.lookups), ratio(hops, right)
	e.stretch, e.tableSize = ratio(route, direct), ratio(peers, len(w.members))
	return nil
}

// warmUp gives some nodes their hot keys, and fills their owner caches. It returns a
// function that makes the next lookup of a hot key.
func (e *routing) warmUp(w *world) (ask func(i int) *lookup) {
	keys := make([]overlays.ID, min(max(e.lookups/hotRepeats, 1), hotKeys*len(w.members)))
	for i := range keys {
		keys[i] = w.anyKey()
	}
	ask = func(i int) *lookup { return w.lookUp(w.members[i%len(keys)/hotKeys], keys[i%len(keys)]) }
	w.pace("warming up", warmUps*len(keys), warmUps*routingPeriod, func(i int) { ask(i) })
	return ask
}
