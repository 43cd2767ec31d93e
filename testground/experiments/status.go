package experiments

import (
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays/proximity"
	"github.com/waypost/waypost/protocols/status"
)

const (
	// maxReporters bounds a run, in which every node keeps every other's report.
	maxReporters = 3000
	maxSteps     = 300
)

// reporting is the experiment of Roth et al.: once the overlay has formed, every
// member starts to report, and the run ends when all have heard from all.
type reporting struct {
	ids, metric string
	settle      time.Duration

	steps, hops, packages, size, delay float64
}

func (e *reporting) declare(d *declaration) {
	d.name, d.summary, d.nodes, d.latency = "status", "Spreads every member's status to all others", 450, "tree"
	d.choice(&e.ids, "ids", "how a joiner chooses its ID", "random", string(proximity.Nearest), string(proximity.Prefix))
	d.choice(&e.metric, "metric", "the distance that it goes by; hops need the tree", "rtt", "hops")
	d.shape()
	d.duration(&e.settle, "settle", "the time from the last join to the first report", 2*time.Minute, 0, time.Hour)
	d.metric(&e.steps, "complete_steps", "steps until every member has every other's first report")
	d.metric(&e.hops, "physical_hops_mean", "physical links that a report crosses for each member that it reaches; 1 without the tree")
	d.metric(&e.packages, "packages_per_step", "packages that all members send in one of those steps")
	d.metric(&e.size, "reports_per_package", "reports in one of those packages")
	d.metric(&e.delay, "delay_ms_mean", "the delay of the links that a report crosses for each member that it reaches")
}

func (e *reporting) run(w *world) error {
	tree, onTree := w.latency.(*sim.Tree)
	switch {
	case w.size > maxReporters:
		return badRequest("cannot spread the status of %d nodes: use at most %d", w.size, maxReporters)
	case e.metric == "hops" && !onTree:
		return badRequest("only --latency tree has hops to count: use metric=rtt")
	case e.metric == "hops":
		w.configure = func(n *node, c *stack.Config) {
			c.Metric = proximity.Metric{Hops: 1, CountHops: func(p peer.ID) int { return tree.Hops(n.Index, w.Host(p).Index) }}
		}
	}
	if e.ids != "random" {
		w.params.ProximityIds = e.ids
	}
	if err := w.form(e.settle); err != nil {
		return err
	}

	round := &statusRound{world: w, tree: tree, subjects: map[*status.Signed]*sim.Host{}, heard: make([]bool, w.size*w.size)}
	w.Delivered = round.see
	w.RunFor(w.Now().Truncate(time.Minute).Add(time.Minute).Sub(w.Now()))
	began, pairs := w.Elapsed(), w.size*(w.size-1)
	for _, n := range w.members {
		n.Go(status.New(n.Cast.Env, n.Cast.Overlay, n.Cast.Tree, status.Config{}).Start)
	}
	complete := w.RunUntil(maxSteps*status.Step, func() bool {
		w.progress("reporting", round.pairs, pairs)
		return round.pairs == pairs
	})
	if !complete {
		return fmt.Errorf("only %d of %d first reports arrived in %d steps", round.pairs, pairs, maxSteps)
	}
	steps := int((w.Elapsed() - began) / status.Step)
	e.steps, e.packages, e.size = float64(steps), ratio(round.packages, steps), ratio(round.reports, round.packages)
	e.hops, e.delay = ratio(round.hops, pairs), ratio(round.delay, time.Duration(pairs)*time.Millisecond)
	return nil
}

// statusRound follows every member's first report from outside.
type statusRound struct {
	world    *world
	tree     *sim.Tree                    // nil if there is none
	subjects map[*status.Signed]*sim.Host // nil for a later report
	heard    []bool                       // by receiver and subject

	pairs, reports, packages, hops int
	delay                          time.Duration
}

func (r *statusRound) see(from, to *sim.Host, f wire.Frame) {
	p, ok := f.Body.(*status.Package)
	if !ok {
		return
	}
	reports := 0
	for _, parcel := range p.Parcels {
		for _, signed := range parcel.Reports {
			subject := r.subject(signed)
			if subject == nil {
				continue
			}
			reports++
			if heard := &r.heard[to.Index*r.world.size+subject.Index]; !*heard && to != subject {
				*heard = true
				r.pairs++
			}
		}
	}
	hops := 1
	if r.tree != nil {
		hops = r.tree.Hops(from.Index, to.Index)
	}
	r.packages, r.reports, r.hops = r.packages+min(reports, 1), r.reports+reports, r.hops+reports*hops
	r.delay += time.Duration(reports) * r.world.Delay(from, to)
}

func (r *statusRound) subject(signed *status.Signed) *sim.Host {
	host, known := r.subjects[signed]
	if !known {
		if report := new(status.Report); proto.Unmarshal(signed.Report, report) == nil && report.Number == 1 {
			host = r.world.Host(peer.ID(report.Contact.GetPeer()))
		}
		r.subjects[signed] = host
	}
	return host
}
