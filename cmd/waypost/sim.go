package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/testground/experiments"
	"github.com/waypost/waypost/testground/report"
)

// Garbage collection would take a quarter of a run's time. Up to roomyNodes there is
// memory to spare, so the heap may grow further between collections.
const (
	roomyNodes = 10_000
	roomyGC    = 300
)

func simCommand() *cli.Command {
	return &cli.Command{
		Name:      "sim",
		Usage:     "run an experiment on a simulated network",
		ArgsUsage: "EXPERIMENT|report",
		Description: experimentsHelp() + cmdline.Examples(
			"waypost sim routing --overlay chord --nodes 1000",
			"waypost sim churn --set kill=0.5 --seed 7 --json",
			"waypost sim report --out plots --nodes 100"),
		Flags: []cli.Flag{
			&cli.IntFlag{Name: "nodes", Usage: "simulate `N` nodes; for the report, at most that many", DefaultText: "the paper's"},
			&cli.Uint64Flag{Name: "seed", Value: 1, Usage: "the same `SEED` gives the same run"},
			&cli.StringFlag{Name: "overlay", Usage: "the `OVERLAY`: pastry, chord or can", DefaultText: "the paper's"},
			&cli.StringFlag{Name: "latency", Usage: "the `MODEL`: regions, tree, grid, or a CSV file of round trips in milliseconds", DefaultText: "the paper's"},
			&cli.StringSliceFlag{Name: "set", Usage: "change one of the experiment's settings, as `NAME=VALUE`"},
			&cli.StringFlag{Name: "out", Usage: "write the report into `DIR`"},
		},
		Action: simulate,
	}
}

func experimentsHelp() string {
	var p output.Page
	for _, e := range experiments.Describe() {
		p.Line("%s: %s", e.Name, e.Summary)
		for _, s := range e.Settings {
			p.Line("  %-20s %s", s.Name+"="+s.Default, s.Help)
		}
		p.Line("")
	}
	p.Line("report: Runs them all, and writes a page of plots beside the papers' figures")
	p.Line("")
	return p.String()
}

func simulate(c *cli.Context) error {
	args, err := cmdline.Arguments(c, 1, 1)
	if err != nil {
		return err
	}
	if c.IsSet("nodes") && c.Int("nodes") == 0 {
		return errkind.Invalid("cannot simulate 0 nodes: use 2 to %d", experiments.MaxNodes)
	}
	if args[0] == "report" {
		return writeReport(c)
	}
	if c.IsSet("out") {
		return errkind.Invalid("--out is for `waypost sim report`: one experiment prints its result")
	}
	if c.Int("nodes") <= roomyNodes && os.Getenv("GOGC") == "" {
		defer debug.SetGCPercent(debug.SetGCPercent(roomyGC))
	}
	bar := output.NewProgress(c)
	result, err := experiments.Run(experiments.Request{
		Experiment: args[0], Nodes: c.Int("nodes"), Seed: c.Uint64("seed"), Overlay: c.String("overlay"),
		Latency: c.String("latency"), Set: c.StringSlice("set"), Progress: bar.Show,
	})
	bar.Clear()
	if errors.Is(err, experiments.ErrRequest) {
		return errkind.Invalid("%w", err)
	} else if err != nil {
		return err
	}
	return output.Show(c, result, func(p *output.Page) {
		var settings []string
		for _, s := range result.Settings {
			settings = append(settings, fmt.Sprintf("%s=%s", s.Name, s.Text))
		}
		p.Line("%s", strings.Join(settings, " "))
		p.Line("")
		for _, m := range result.Metrics {
			p.Line("%-24s %s", m.Name, m.Text)
		}
		if len(result.Series) > 0 {
			p.Line("")
			p.Line("--json also prints these over time: %s", strings.Join(slices.Sorted(maps.Keys(result.Series)), ", "))
		}
	})
}

func writeReport(c *cli.Context) error {
	for _, name := range []string{"overlay", "latency", "set"} {
		if c.IsSet(name) {
			return errkind.Invalid("--%s is for one experiment: the report takes --out, --nodes and --seed", name)
		}
	}
	if c.String("out") == "" {
		return errkind.Invalid("the report needs a folder: add --out DIR")
	}
	if !c.IsSet("nodes") {
		output.Note(c, "The full report goes up to 10,000 nodes, and takes long. --nodes 100 makes a small one in minutes.")
	}
	bar := output.NewProgress(c)
	summary, err := report.Write(c.Context, report.Options{Dir: c.String("out"), Nodes: c.Int("nodes"), Seed: c.Uint64("seed"), Progress: bar.Show})
	bar.Clear()
	if errors.Is(err, report.ErrOptions) {
		return errkind.Invalid("%w", err)
	} else if err != nil {
		return fmt.Errorf("%s is incomplete:\n%w", summary.Page, err)
	}
	return output.Show(c, summary, func(p *output.Page) { p.Line("%d runs are plotted in %s", summary.Runs, summary.Page) })
}
