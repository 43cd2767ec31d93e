package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/testground/report"
)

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
		note(c, "The full report goes up to 10,000 nodes, and takes long. --nodes 100 makes a small one in minutes.")
	}
	bar := newProgress(c)
	summary, err := report.Write(c.Context, report.Options{Dir: c.String("out"), Nodes: c.Int("nodes"), Seed: c.Uint64("seed"), Progress: bar.show})
	bar.clear()
	if errors.Is(err, report.ErrOptions) {
		return errkind.Invalid("%w", err)
	} else if err != nil {
		return fmt.Errorf("%s is incomplete:\n%w", summary.Page, err)
	}
	return show(c, summary, func(p *page) { p.line("%d runs are plotted in %s", summary.Runs, summary.Page) })
}
