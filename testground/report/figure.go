package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/waypost/waypost/testground/experiments"
)

// section is the part of the page for one experiment.
type section struct {
	experiment, title string
	about             string
	credit            string // the source of every published figure in the section
	figures           []figure
}

// figure is one plot: a metric, for each curve at each step.
type figure struct {
	title, note string
	metric      string
	across      string   // what the steps are
	steps       []string // numbers, unless bars is set
	bars        bool
	logX, logY  bool
	curves      []curve
}

type curve struct {
	name string
	// at returns the run for a step, or the zero run if there is none.
	at func(step string) run
	// series, if set, is the prefix of the run's series that has a value for each step.
	series string
	// published holds the paper's figures, by step.
	published map[string]float64
}

func (f figure) runs() (runs []run) {
	for _, c := range f.curves {
		for _, step := range f.steps {
			if one := c.at(step); one != (run{}) && !slices.Contains(runs, one) {
				runs = append(runs, one)
			}
		}
	}
	return runs
}

func runsOf(sections []section) (runs []run) {
	for _, s := range sections {
		for _, f := range s.figures {
			runs = append(runs, slices.DeleteFunc(f.runs(), func(one run) bool { return slices.Contains(runs, one) })...)
		}
	}
	return runs
}

// measured returns a curve's value at a step, or NaN if the result has none.
func (c curve) measured(result *experiments.Result, metric, step string) float64 {
	if result == nil {
		return math.NaN()
	}
	if c.series == "" {
		return result.Metrics.Number(metric)
	}
	for _, point := range result.Series[c.series+"."+metric] {
		if fmt.Sprint(point[0]) == step {
			return point[1]
		}
	}
	return math.NaN()
}
