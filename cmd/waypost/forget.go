package main

import (
	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

func forgetCommand() *cli.Command {
	return &cli.Command{
		Name:      "forget",
		Usage:     "tell every member that unreachable ones are gone for good",
		ArgsUsage: "PEER_ID...",
		Description: "Until then, a lookup that they might have answered exits 3. Afterwards, a record that only they held is not found.\n" +
			"`waypost members --all` lists them. A member that is alive or unknown exits 2, and none is forgotten.\n\n" +
			cmdline.Examples("waypost forget 12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"),
		Action: forgetMembers,
	}
}

func forgetMembers(c *cli.Context) error {
	ids, err := cmdline.Arguments(c, 1, cmdline.Many)
	if err != nil {
		return err
	}
	result, err := cmdline.Client(c).Forget(c.Context, ids)
	if err != nil {
		return err
	}
	return output.Show(c, result, func(p *output.Page) {
		p.Line("forgot %s", output.Plural(result.Forgotten, "member", "members"))
	})
}
