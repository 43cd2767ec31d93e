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

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/testground/experiments"
)

// Up to roomyNodes, a run lets the heap grow further between collections, which
// would otherwise take a quarter of its time.
const (
	roomyNodes = 10_000
	roomyGC    = 300
)

func simCommand() *cli.Command {
	return &cli.Command{
		Name:      "sim",
		Usage:     "run an experiment on a simulated network",
		ArgsUsage: "EXPERIMENT|report",
		Description: experimentsHelp() + examples(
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
	var p page
	for _, e := range experiments.Describe() {
		p.line("%s: %s", e.Name, e.Summary)
		for _, s := range e.Settings {
			p.line("  %-20s %s", s.Name+"="+s.Default, s.Help)
		}
		p.line("")
	}
	p.line("report: Runs them all, and writes a page of plots beside the papers' figures")
	p.line("")
	return p.String()
}

func simulate(c *cli.Context) error {
	args, err := arguments(c, 1, 1)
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
	bar := newProgress(c)
	result, err := experiments.Run(experiments.Request{
		Experiment: args[0], Nodes: c.Int("nodes"), Seed: c.Uint64("seed"), Overlay: c.String("overlay"),
		Latency: c.String("latency"), Set: c.StringSlice("set"), Progress: bar.show,
	})
	bar.clear()
	if errors.Is(err, experiments.ErrRequest) {
		return errkind.Invalid("%w", err)
	} else if err != nil {
		return err
	}
	return show(c, result, func(p *page) {
		var settings []string
		for _, s := range result.Settings {
			settings = append(settings, fmt.Sprintf("%s=%s", s.Name, s.Text))
		}
		p.line("%s", strings.Join(settings, " "))
		p.line("")
		for _, m := range result.Metrics {
			p.line("%-24s %s", m.Name, m.Text)
		}
		if len(result.Series) > 0 {
			p.line("")
			p.line("--json also prints these over time: %s", strings.Join(slices.Sorted(maps.Keys(result.Series)), ", "))
		}
	})
}
