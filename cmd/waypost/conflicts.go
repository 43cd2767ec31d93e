package main

import (
	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

func conflictsCommand() *cli.Command {
	return &cli.Command{
		Name:      "conflicts",
		Usage:     "list edits that overwrote each other, and addresses that two MACs hold",
		ArgsUsage: "[PATTERN]",
		Description: "It asks the nearest mirror, for every scope unless --scope names one, and exits 0 whatever it finds.\n" +
			"Edits that were made on both sides of a partition are listed until the record is next written.\n\n" +
			cmdline.Examples("waypost conflicts", "waypost conflicts 10.10.0.0/16 --json"),
		Flags:  []cli.Flag{cmdline.WithinFlag(), cmdline.ScopeFlag()},
		Action: listConflicts,
	}
}

func listConflicts(c *cli.Context) error {
	filter, err := cmdline.Filter(c)
	if err != nil {
		return err
	}
	list, err := cmdline.Client(c).Conflicts(c.Context, filter)
	if err != nil {
		return err
	}
	if !list.Complete {
		output.Note(c, "warning: the list may be incomplete, because the mirror is behind or the list is at its limit: `waypost status` says whether members are unreachable")
	}
	return output.Show(c, list, func(p *output.Page) {
		for _, conflict := range list.Conflicts {
			p.Conflict(conflict)
		}
		if len(list.Conflicts) == 0 {
			p.Line("no conflicts")
		}
	})
}
