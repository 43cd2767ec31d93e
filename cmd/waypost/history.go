package main

import (
	"cmp"
	"net/netip"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/errkind"
)

func historyCommand() *cli.Command {
	return &cli.Command{
		Name:      "history",
		Usage:     "list every record that has held a key, oldest first",
		ArgsUsage: "KEY",
		Description: "It asks the nearest mirror, so some member needs `waypost run --mirror` or --site. A renewal is no entry.\n" +
			"Exits 1 if no record has held the key since the history begins, and 3 if it cannot tell.\n\n" +
			cmdline.Examples("waypost history 10.10.10.10"),
		Flags:  []cli.Flag{cmdline.ScopeFlag()},
		Action: showHistory,
	}
}

func showHistory(c *cli.Context) error {
	keys, err := cmdline.Keys(c, 1, 1)
	if err != nil {
		return err
	}
	if subnet, err := netip.ParsePrefix(c.Args().First()); err == nil && subnet == subnet.Masked() && !subnet.IsSingleIP() {
		return errkind.Invalid("%s is a subnet, and history takes one address: use `waypost watch %[1]s --since TIME`", subnet)
	}
	history, err := cmdline.Client(c).History(c.Context, c.String("scope"), keys[0])
	if history.Periods == nil {
		return err
	}
	for _, gap := range history.Gaps {
		output.Note(c, "warning: the history may lack changes %s", gap)
	}
	return cmp.Or(output.Show(c, history, func(p *output.Page) {
		for _, period := range history.Periods {
			p.Period(period)
		}
	}), err)
}
