// Package report runs every experiment, and writes one page that plots the
// results beside the figures that the papers print.
package report

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/waypost/waypost/testground/experiments"
)

const (
	// minNodes is the smallest network in any of the papers.
	minNodes = 30
	// maxWorkers bounds memory: a run at a paper's size can take three gigabytes.
	maxWorkers = 4

	pageFile    = "index.html"
	resultsFile = "results.json"
)

// ErrOptions matches every error that the options are to blame for.
var ErrOptions = errors.New("cannot write a report")

// Options say where a report goes and how large its runs are.
type Options struct {
	Dir string
	// Nodes is the most that a run may have. A run that is cut down to it has its
	// workload cut in proportion. Zero leaves every run at its full size.
	Nodes int
	Seed  uint64
	// Progress, if set, is told often how many runs have ended. Calls do not overlap.
	Progress func(stage string, done, total int)
}

// Summary says what was written.
type Summary struct {
	Page    string `json:"page"`
	Results string `json:"results"`
	Runs    int    `json:"runs"`
}

// Write runs the experiments. It writes the page again after every run, so a
// report that is cut short keeps what it has. A run that fails is marked on the
// page and named in the error, and the others go on.
func Write(ctx context.Context, options Options) (Summary, error) {
	if options.Nodes != 0 && options.Nodes < minNodes {
		return Summary{}, fmt.Errorf("%w with at most %d nodes: use %d or more", ErrOptions, options.Nodes, minNodes)
	}
	return write(ctx, options, sections(scale(options.Nodes)))
}

// report is the state of one call of Write.
type report struct {
	Options
	sections []section
	runs     []run // each once, in the order of the page

	mu       sync.Mutex
	outcomes map[run]outcome
}

// outcome is a line of the results file.
type outcome struct {
	Command string `json:"command"`
	*experiments.Result
	Error string `json:"error,omitempty"`
}

func write(ctx context.Context, options Options, sections []section) (Summary, error) {
	r := &report{Options: options, sections: sections, runs: runsOf(sections), outcomes: map[run]outcome{}}
	if err := r.save(); err != nil {
		return Summary{}, fmt.Errorf("%w in %s: %w", ErrOptions, r.Dir, err)
	}
	workers, ctx := errgroup.WithContext(ctx)
	workers.SetLimit(min(runtime.GOMAXPROCS(0), maxWorkers))
	for _, one := range r.runs {
		workers.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return r.perform(one)
		})
	}
	err := workers.Wait()
	for _, one := range r.runs {
		if o := r.outcomes[one]; o.Error != "" {
			err = errors.Join(err, fmt.Errorf("%s: %s", o.Command, o.Error))
		}
	}
	return Summary{filepath.Join(r.Dir, pageFile), filepath.Join(r.Dir, resultsFile), len(r.outcomes)}, err
}

func (r *report) perform(one run) error {
	request := one.request(r.Seed)
	if r.Progress != nil {
		request.Progress = func(stage string, _, _ int) {
			if r.mu.TryLock() { // no run waits for another's page to be drawn
				defer r.mu.Unlock()
				done := len(r.outcomes)
				r.Progress(fmt.Sprintf("%d/%d %s: %s", done, len(r.runs), one.experiment, stage), done, len(r.runs))
			}
		}
	}
	o := outcome{Command: one.command(r.Seed)}
	var err error
	if o.Result, err = experiments.Run(request); err != nil {
		o.Error = err.Error()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.outcomes[one] = o
	return r.save()
}

func (r *report) save() error {
	ended := []outcome{}
	for _, one := range r.runs {
		if o, ok := r.outcomes[one]; ok {
			ended = append(ended, o)
		}
	}
	results, err := json.Marshal(struct {
		Runs []outcome `json:"runs"`
	}{ended})
	if err != nil {
		return err
	}
	page, err := r.page()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(r.Dir, 0o750); err != nil {
		return err
	}
	if err := replace(filepath.Join(r.Dir, resultsFile), append(results, '\n')); err != nil {
		return err
	}
	return replace(filepath.Join(r.Dir, pageFile), page)
}

// replace writes a file atomically, so that a process that is killed never leaves half of one.
func replace(path string, data []byte) error {
	if err := os.WriteFile(path+".new", data, 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
