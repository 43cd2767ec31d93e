package main

import (
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

func watchCommand() *cli.Command {
	return &cli.Command{
		Name:      "watch",
		Usage:     "print the changes to records as they happen",
		ArgsUsage: "[PATTERN]",
		Description: "It says \"watching\" on standard error once no change can be missed, and warns there of any that it may have.\n" +
			"A pattern is as for search. It watches every scope unless --scope names one.\n" +
			"To go on where it stopped, give --since the time of the last change that it printed.\n\n" +
			cmdline.Examples("waypost watch", "waypost watch 10.10.0.0/16 --since '2h ago' --json"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "since", Usage: "begin with the history from `TIME`: RFC 3339, a local date and time, or as '2h ago'"},
			&cli.IntFlag{Name: "count", Usage: "exit after `N` changes", DefaultText: "until a signal"},
			cmdline.WithinFlag(),
			cmdline.ScopeFlag(),
		},
		Action: watchRecords,
	}
}

func watchRecords(c *cli.Context) error {
	filter, err := cmdline.Filter(c)
	if err != nil {
		return err
	}
	since, err := cmdline.Time(c, "since")
	if err != nil {
		return err
	}
	count, err := cmdline.Positive(c, "--count")
	if err != nil {
		return err
	}
	ctx, stop := cmdline.UntilSignal(c)
	defer stop()
	err = cmdline.Client(c).Watch(ctx, filter, since, func() { output.Note(c, "watching") }, output.NewChanges(c, count).Print)
	if errors.Is(err, output.ErrEnough) || ctx.Err() != nil {
		return nil
	}
	return err
}
