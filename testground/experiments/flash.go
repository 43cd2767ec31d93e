package experiments

import (
	"fmt"
	"strconv"
	"time"

	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// hopsPerTic keeps the network's own delay small beside a tic, as in the
	// paper, whose clients wait only in queues.
	hopsPerTic = 1000
	// looksPerTic is how often the backlog is judged. Every other series is
	// recorded once a tic.
	looksPerTic = 4
	// A run is stable if its backlog stays low for its last stableTics.
	stableTics = 10
	// The tree counts as settled once it has not changed for calmTics. The wait for that
	// ends after maxSettling tics.
	calmTics    = 15
	maxSettling = 300
)

// flash sends a sudden crowd to one service, in the setting of Bernardo and Pinto.
type flash struct {
	app, adapt string
	lookupTime float64
	rate, tics int

	stable, stabilise, backlogEnd, backlogMax, queueMax float64
	before, most, after                                 float64
	spread, core, rangesAfter, shrink, clones           float64

	tic   time.Duration
	began time.Duration
}

func (e *flash) declare(d *declaration) {
	d.name, d.summary, d.nodes, d.latency = "flash", "Sends a flash crowd to one service of the location tree", 625, "grid"
	d.number(&e.lookupTime, "lookup_mtic", "what a lookup takes of an L server, in thousandths of a tic", 4, 0.01, 1000)
	d.choice(&e.app, "app", "1 is one fast server; 2 and 3 take 0.01 and 0.1 tics a client, and clone themselves", "1", "2", "3")
	d.choice(&e.adapt, "adapt", "off keeps a pure tree", "on", "off")
	d.integer(&e.rate, "clients", "the clients that arrive each tic; 0 for as many as there are nodes", 0, 0, 10_000)
	d.integer(&e.tics, "tics", "when the crowd, which comes at tic 1, ends", 100, 2*stableTics, 1000)
	d.metric(&e.stable, "stable", "1 if the backlog was under half a tic's clients for the crowd's last 10 tics")
	d.metric(&e.stabilise, "stabilise_tics", "from the crowd's arrival until the backlog stays that low; -1 if it is not stable")
	d.metric(&e.backlogEnd, "backlog_end", "clients that had arrived and were not yet served, when the crowd ended")
	d.metric(&e.backlogMax, "backlog_max", "the most that there were")
	d.metric(&e.queueMax, "queue_max", "the longest queue at an L server")
	d.metric(&e.before, "servers_before", "L servers of all levels, before the crowd")
	d.metric(&e.most, "servers_max", "the most that there were")
	d.metric(&e.after, "servers_after", "those left once the crowd had gone and the tree had settled")
	d.metric(&e.spread, "spread_max", "the widest SpreadRange")
	d.metric(&e.core, "core_max", "the widest CoreRange")
	d.metric(&e.rangesAfter, "ranges_after", "the sum of all ranges once the tree had settled")
	d.metric(&e.shrink, "shrink_tics", "from the crowd's end to the tree's last change")
	d.metric(&e.clones, "app_servers", "application servers when the crowd ended")
}

func (e *flash) run(w *world) error {
	if e.rate == 0 {
		e.rate = w.size
	}
	if err := e.form(w); err != nil {
		return err
	}
	app, _ := strconv.Atoi(e.app) // it is one of the choices
	c := newCrowd(w, e.tic, app)
	if err := c.open(); err != nil {
		return err
	}
	e.began = w.Elapsed()
	w.RunFor(e.tic)
	// Count the servers only now, since the first advertisement with a global range may
	// add a level to join the roots.
	e.before = float64(takeCensus(w).servers())
	c.arrive(e.rate)
	lastHigh := 0
	for look := 1; look <= (e.tics-1)*looksPerTic; look++ {
		w.progress("crowd", look, e.tics*looksPerTic)
		w.RunFor(e.tic / looksPerTic)
		if e.observe(w, c, look%looksPerTic == 0); c.backlog >= max(e.rate/2, 1) {
			lastHigh = look
		}
	}
	e.backlogEnd, e.clones, e.stabilise = float64(c.backlog), float64(len(c.servers)), -1
	if lastHigh <= (e.tics-1-stableTics)*looksPerTic {
		e.stable, e.stabilise = 1, 0
		if lastHigh > 0 {
			e.stabilise = float64(lastHigh+1) / looksPerTic
		}
	}
	c.leave()
	end, changed := settleTree(w, e.tic, func() { e.observe(w, c, true) })
	e.after, e.rangesAfter, e.shrink = float64(end.servers()), float64(end.ranges), float64(changed)
	return nil
}

// form starts the nodes, and has each join the tree.
func (e *flash) form(w *world) error {
	hop := 10 * time.Millisecond
	if _, grid := w.latency.(*sim.Grid); grid {
		hop = 2 * sim.GridLink
	}
	e.tic = hop * hopsPerTic
	w.configure = func(_ *node, config *stack.Config) {
		config.Services = &stack.ServicesConfig{Tree: rangetree.Config{
			LookupTime: time.Duration(e.lookupTime * float64(e.tic) / 1000), Fixed: e.adapt == "off", Tic: e.tic, Hop: hop,
		}}
	}
	if err := w.form(0); err != nil {
		return err
	}
	var failure error
	w.pace("clustering", w.size, 10*e.tic, func(i int) {
		n := w.members[i]
		n.Go(func(t *wire.Task) {
			if err := n.RangeTree.Join(t); err != nil {
				failure = fmt.Errorf("a node finds no place in the tree: %w", err)
			}
		})
	})
	settleTree(w, e.tic, func() {})
	return failure
}

// observe looks at the run from outside.
func (e *flash) observe(w *world, c *crowd, record bool) {
	now := takeCensus(w)
	e.backlogMax, e.queueMax = max(e.backlogMax, float64(c.backlog)), max(e.queueMax, float64(now.queue))
	e.most = max(e.most, float64(now.servers()))
	e.spread, e.core = max(e.spread, float64(now.spread)), max(e.core, float64(now.core))
	if !record {
		return
	}
	at := ratio(w.Elapsed()-e.began, e.tic)
	for series, value := range map[string]int{
		"backlog": c.backlog, "spread_range": now.spread, "core_range": now.core, "servers": now.servers(),
		"servers_level_1": now.levels[0], "servers_level_2": now.levels[1], "app_servers": len(c.servers),
	} {
		w.record(series, at, float64(value))
	}
}

// census is the state of the whole tree.
type census struct {
	levels               [3]int // servers at level 1, at level 2, and above
	spread, core, ranges int
	queue                int
}

func (c census) servers() int { return c.levels[0] + c.levels[1] + c.levels[2] }

func takeCensus(w *world) (c census) {
	for _, n := range w.members {
		s := n.RangeTree.State()
		for level := range s.Level {
			c.levels[min(level, 2)]++
		}
		c.spread, c.core, c.ranges = max(c.spread, s.Spread), max(c.core, s.Core), c.ranges+s.Spread+s.Core
		c.queue = max(c.queue, s.Queue)
	}
	return c
}

// settleTree lets tics pass until the tree is still, and returns when it last changed.
func settleTree(w *world, tic time.Duration, eachTic func()) (last census, changed int) {
	last = takeCensus(w)
	for tics := 1; tics <= changed+calmTics && tics <= maxSettling; tics++ {
		w.progress("settling", tics, changed+calmTics)
		w.RunFor(tic)
		eachTic()
		if now := takeCensus(w); now != last {
			last, changed = now, tics
		}
	}
	return last, changed
}
