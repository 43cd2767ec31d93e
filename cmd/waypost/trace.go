package main

import (
	"strconv"

	"github.com/urfave/cli/v2"
)

func traceCommand() *cli.Command {
	return &cli.Command{
		Name:        "trace",
		Usage:       "show the way to a key's owner",
		ArgsUsage:   "KEY",
		Description: examples("waypost trace 10.10.10.10"),
		Flags:       []cli.Flag{scopeFlag()},
		Action:      traceKey,
	}
}

func traceKey(c *cli.Context) error {
	keys, err := keyArguments(c, 1, 1)
	if err != nil {
		return err
	}
	route, err := client(c).Trace(c.Context, c.String("scope"), keys[0])
	if err != nil {
		return err
	}
	return show(c, route, func(p *page) {
		for hop, peer := range route.Path {
			p.field("hop "+strconv.Itoa(hop), peer)
		}
		p.field("owner", route.Owner)
		p.field("replica", route.Replicas...)
	})
}
