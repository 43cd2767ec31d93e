package main

import (
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/protocols/broadcast"
)

func listenCommand() *cli.Command {
	return &cli.Command{
		Name:      "listen",
		Usage:     "print the messages on a topic as they come",
		ArgsUsage: "TOPIC",
		Description: "It says \"listening\" on standard error once no message can be missed, and warns there if it falls too far behind.\n" +
			"Each message takes one line, with control characters spelled out. --json gives the sender and the exact bytes.\n\n" +
			cmdline.Examples("waypost listen deploy", "waypost listen config --count 1 --json"),
		Flags:  []cli.Flag{&cli.IntFlag{Name: "count", Usage: "exit after `N` messages", DefaultText: "until a signal"}},
		Action: listenToTopic,
	}
}

func listenToTopic(c *cli.Context) error {
	args, err := cmdline.Arguments(c, 1, 1)
	if err != nil {
		return err
	}
	if err := broadcast.Check(args[0], 0); err != nil {
		return errkind.Invalid("%w", err)
	}
	count, err := cmdline.Positive(c, "--count")
	if err != nil {
		return err
	}
	ctx, stop := cmdline.UntilSignal(c)
	defer stop()
	out := output.NewMessages(c, count)
	err = cmdline.Client(c).Listen(ctx, args[0], func() { output.Note(c, "listening") }, out.Print)
	if errors.Is(err, output.ErrEnough) || ctx.Err() != nil {
		return nil
	}
	return err
}
