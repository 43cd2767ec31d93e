package report

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/waypost/waypost/testground/experiments"
)

// run is one simulation. Figures that ask for equal runs share one.
type run struct {
	experiment, overlay string
	nodes               int
	full                int    // nodes, before the run was cut down
	set                 string // NAME=VALUE pairs, with spaces between
}

func (r run) on(overlay string) run {
	r.overlay = overlay
	return r
}

func (r run) with(pairs ...string) run {
	r.set = strings.TrimSpace(r.set + " " + strings.Join(pairs, " "))
	return r
}

// load sets an amount of work, scaled down with the number of nodes but not below least.
func (r run) load(name string, amount, least int, unit string) run {
	return r.with(fmt.Sprint(name, "=", max(amount*r.nodes/r.full, least), unit))
}

// varying makes the runs of a curve whose steps are the values of one setting.
func (r run) varying(name string) func(string) run {
	return func(step string) run { return r.with(name + "=" + step) }
}

// always makes the runs of a curve that uses this one run at every step.
func (r run) always(string) run { return r }

func (r run) request(seed uint64) experiments.Request {
	return experiments.Request{Experiment: r.experiment, Nodes: r.nodes, Seed: seed, Overlay: r.overlay, Set: strings.Fields(r.set)}
}

func (r run) command(seed uint64) string {
	text := fmt.Sprintf("waypost sim %s --nodes %d --seed %d", r.experiment, r.nodes, seed)
	if r.overlay != "" {
		text += " --overlay " + r.overlay
	}
	for pair := range strings.FieldsSeq(r.set) {
		text += " --set " + pair
	}
	return text
}

// scale is the most nodes that a run may have, or zero for no limit.
type scale int

func (s scale) allows(nodes int) bool { return s == 0 || nodes <= int(s) }

func (s scale) run(experiment string, full int) run {
	if s.allows(full) {
		return run{experiment: experiment, nodes: full, full: full}
	}
	return run{experiment: experiment, nodes: int(s), full: full}
}

// sizes returns the steps of a sweep over network sizes. If the limit cuts the
// sweep short, it becomes a step itself.
func (s scale) sizes(all ...int) (steps []string) {
	if !s.allows(slices.Max(all)) && !slices.Contains(all, int(s)) {
		all = append(all, int(s))
	}
	for _, nodes := range slices.Sorted(slices.Values(all)) {
		steps = append(steps, strconv.Itoa(nodes))
	}
	return steps
}

// sweeping makes the runs of a curve whose steps are network sizes.
func (s scale) sweeping(r run) func(string) run {
	return func(step string) run {
		nodes, _ := strconv.Atoi(step)
		if !s.allows(nodes) {
			return run{}
		}
		sized := r
		sized.nodes, sized.full = nodes, nodes
		return sized
	}
}
