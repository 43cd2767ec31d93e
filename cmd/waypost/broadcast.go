package main

import (
	"io"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/protocols/broadcast"
)

func broadcastCommand() *cli.Command {
	return &cli.Command{
		Name:      "broadcast",
		Usage:     "send a message to every member",
		ArgsUsage: "TOPIC MESSAGE",
		Description: "A MESSAGE of - is standard input. It must be under 1 MiB. Only those who listen now hear it.\n\n" +
			cmdline.Examples("waypost broadcast deploy 'release 42 is out'", "waypost broadcast config - < settings.json"),
		Action: sendBroadcast,
	}
}

func sendBroadcast(c *cli.Context) error {
	args, err := cmdline.Arguments(c, 2, 2)
	if err != nil {
		return err
	}
	topic, data := args[0], []byte(args[1])
	if args[1] == "-" {
		if data, err = io.ReadAll(io.LimitReader(c.App.Reader, broadcast.MaxMessage+1)); err != nil {
			return errkind.Invalid("cannot read the message from standard input: %w", err)
		}
	}
	if err := broadcast.Check(topic, len(data)); err != nil {
		return errkind.Invalid("%w", err)
	}
	delivery, err := cmdline.Client(c).Broadcast(c.Context, topic, data)
	if err != nil {
		return err
	}
	if !delivery.Complete {
		output.Note(c, "warning: some members may have missed it, because they stayed busy or their clocks are more than %s off", broadcast.MaxSkew)
	}
	return output.Show(c, delivery, func(p *output.Page) { p.Line("reached %s", output.Plural(delivery.Reached, "member", "members")) })
}
