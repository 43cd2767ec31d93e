package main

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

func membersCommand() *cli.Command {
	return &cli.Command{
		Name:  "members",
		Usage: "list every member's latest status",
		Description: "A member's tags come from `waypost run --tag`. Its load is the requests that it serves each second.\n\n" +
			cmdline.Examples("waypost members", "waypost members --json"),
		Action: listMembers,
	}
}

func listMembers(c *cli.Context) error {
	if _, err := cmdline.Arguments(c, 0, 0); err != nil {
		return err
	}
	roster, err := cmdline.Client(c).Members(c.Context)
	if err != nil {
		return err
	}
	return output.Show(c, roster, func(p *output.Page) {
		for i, m := range roster.Members {
			if i > 0 {
				p.Line("")
			}
			age := (time.Duration(m.AgeMS) * time.Millisecond).Round(time.Second)
			p.Line("%s", m.PeerID)
			p.Field("  status", fmt.Sprintf("load %.1f, %s, heard %s ago", m.Load, output.Plural(m.Copies, "copy", "copies"), age))
			p.Field("  address", m.Addrs...)
			for _, key := range slices.Sorted(maps.Keys(m.Tags)) {
				p.Field("  tag", key+"="+m.Tags[key])
			}
		}
	})
}
