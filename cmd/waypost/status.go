package main

import (
	"cmp"
	"context"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

// statusTimeout bounds the wait for a node that hangs with its socket open.
const statusTimeout = 10 * time.Second

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:        "status",
		Usage:       "describe this node",
		Description: cmdline.Examples("waypost status --wait 30s --json"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "wait", Usage: "wait up to `DURATION` until the node has started and is ready, or else exit 3"},
		},
		Action: showStatus,
	}
}

func showStatus(c *cli.Context) error {
	if _, err := cmdline.Arguments(c, 0, 0); err != nil {
		return err
	}
	wait, err := cmdline.Duration(c, "wait")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.Context, cmp.Or(wait, statusTimeout))
	defer cancel()
	ask := cmdline.Client(c).Status
	if wait > 0 {
		ask = cmdline.Client(c).WaitReady
	}
	status, err := ask(ctx)
	if status.PeerID == "" {
		return err
	}
	output.Warnings(c, status)
	return cmp.Or(output.Show(c, status, func(p *output.Page) { p.Status(status) }), err)
}
