// Package experiments runs the papers' experiments in the simulator. The nodes
// are the real ones, and their answers are judged from outside.
//
// An experiment is one file with one type, which declares its settings and
// metrics and then runs in a [world]. A run is a function of its [Request].
package experiments

import (
	"errors"
	"fmt"
	"strings"
)

// MaxNodes bounds a simulated network, which takes some 50 KiB for each node.
const MaxNodes = 1_000_000

type experiment interface {
	// declare binds the settings and metrics to the experiment's fields.
	declare(*declaration)
	// run fills in the metrics. It may also change a setting whose default
	// depends on others, and the result then shows the change.
	run(*world) error
}

// catalog returns a fresh value of every experiment, in the order of the manual.
func catalog() []experiment {
	return []experiment{
		new(routing),
		new(churn),
		new(recovery),
		new(discover),
		new(broadcasting),
		new(reporting),
		new(flash),
	}
}

// ErrRequest matches every error that the request is to blame for.
var ErrRequest = errors.New("bad request for an experiment")

type requestError struct{ error }

func (requestError) Is(target error) bool { return target == ErrRequest }

func badRequest(format string, args ...any) error { return requestError{fmt.Errorf(format, args...)} }

// Request asks for one run. Nodes, Overlay and Latency default to the paper's setting.
type Request struct {
	Experiment string
	Nodes      int
	Seed       uint64
	Overlay    string
	Latency    string   // "regions", "tree", "grid", or the path of a CSV matrix
	Set        []string // each NAME=VALUE
	// Progress, if set, is told often how far a stage of the run has come.
	Progress func(stage string, done, total int)
}

// Run runs an experiment.
func Run(req Request) (*Result, error) {
	e, d, err := find(req.Experiment)
	if err != nil {
		return nil, err
	}
	for _, pair := range req.Set {
		if err := d.set(pair); err != nil {
			return nil, err
		}
	}
	w, err := newWorld(req, d)
	if err != nil {
		return nil, err
	}
	defer w.Close()
	if err := e.run(w); err != nil {
		return nil, err
	}
	return w.result(), nil
}

func find(name string) (experiment, *declaration, error) {
	var names []string
	for _, e := range catalog() {
		d := declared(e)
		if d.name == name {
			return e, d, nil
		}
		names = append(names, d.name)
	}
	return nil, nil, badRequest("%q is not an experiment: use %s", name, strings.Join(names, ", "))
}

// Description is what an experiment is and takes, for a help page.
type Description struct {
	Name, Summary     string
	Settings, Metrics []Entry
}

// Entry describes a setting or a metric. A metric has no default.
type Entry struct{ Name, Default, Help string }

// Describe lists the experiments.
func Describe() []Description {
	var all []Description
	for _, e := range catalog() {
		d := declared(e)
		one := Description{Name: d.name, Summary: d.summary}
		for _, s := range d.settings {
			one.Settings = append(one.Settings, Entry{s.name, s.value().Text, s.help + ": " + s.valid})
		}
		for _, m := range d.metrics {
			one.Metrics = append(one.Metrics, Entry{Name: m.name, Help: m.help})
		}
		all = append(all, one)
	}
	return all
}
