package report

import (
	"fmt"
	"strconv"
)

func flash(s scale) section {
	base := s.run("flash", 625).load("tics", 100, 30, "")
	// A smaller crowd needs slower servers, or no tree would ever be overloaded.
	lookupTimes := func(r run) func(string) run {
		return func(step string) run {
			mtics, _ := strconv.ParseFloat(step, 64)
			return r.with(fmt.Sprintf("lookup_mtic=%.4g", mtics*float64(r.full)/float64(r.nodes)))
		}
	}
	across := "lookup time in mtics"
	if base.nodes < base.full {
		across += fmt.Sprintf(", ×%.3g", float64(base.full)/float64(base.nodes))
	}
	f := figure{across: across, steps: []string{"1", "2", "4", "8", "12", "20"}, logX: true}
	for i, name := range []string{"one server", "fast clones", "slow clones"} {
		f.curves = append(f.curves, curve{name: name, at: lookupTimes(base.with(fmt.Sprint("app=", i+1)))})
	}
	// An overloaded tree is costly to simulate, and 30 tics are enough to show the overload.
	pure := s.run("flash", 625).with("tics=30", "app=1", "adapt=off")
	stable := figure{across: across, steps: []string{"1", "2", "4"}, bars: true, curves: []curve{
		{name: "adaptive", at: f.curves[0].at, published: map[string]float64{"1": 1, "2": 1, "4": 1}},
		{name: "pure tree", at: lookupTimes(pure), published: map[string]float64{"1": 1, "2": 0, "4": 0}},
	}}
	return section{
		experiment: "flash", title: "Flash crowd",
		about: "As many clients as there are nodes look for one application in every tic. It has one server, or clones itself. " +
			"On fewer nodes than the paper's 625, lookups are made slower by the same factor, to keep the load on the root.",
		credit: "Bernardo and Pinto, “A Decentralized Location Service: Applying P2P technology for picking replicas on replicated services”.",
		figures: []figure{
			stable.showing("stable", "Stable or not", "The published bars stand for the paper's words: the adaptive tree is always stable, and a pure one is overloaded above 1.6 mtics."),
			f.showing("stabilise_tics", "Time to stabilise", "The paper is stable in all 18 settings. Its text gives no times."),
			f.showing("core_max", "How far the tree adapts", "In the paper, CoreRange grows with the lookup time, and less with clones."),
		},
	}
}
