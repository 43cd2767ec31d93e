package main

import (
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

func traceCommand() *cli.Command {
	return &cli.Command{
		Name:        "trace",
		Usage:       "show the way to a key's owner",
		ArgsUsage:   "KEY",
		Description: cmdline.Examples("waypost trace 10.10.10.10"),
		Flags:       []cli.Flag{cmdline.ScopeFlag()},
		Action:      traceKey,
	}
}

func traceKey(c *cli.Context) error {
	keys, err := cmdline.Keys(c, 1, 1)
	if err != nil {
		return err
	}
	route, err := cmdline.Client(c).Trace(c.Context, c.String("scope"), keys[0])
	if err != nil {
		return err
	}
	return output.Show(c, route, func(p *output.Page) {
		for hop, peer := range route.Path {
			p.Field("hop "+strconv.Itoa(hop), peer)
		}
		p.Field("owner", route.Owner)
		p.Field("replica", route.Replicas...)
	})
}
