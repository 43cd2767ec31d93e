package main

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/urfave/cli/v2"
)

func membersCommand() *cli.Command {
	return &cli.Command{
		Name:  "members",
		Usage: "list every member's latest status",
		Description: "A member's tags come from `waypost run --tag`. Its load is the requests that it serves each second.\n\n" +
			examples("waypost members", "waypost members --json"),
		Action: listMembers,
	}
}

func listMembers(c *cli.Context) error {
	if _, err := arguments(c, 0, 0); err != nil {
		return err
	}
	roster, err := client(c).Members(c.Context)
	if err != nil {
		return err
	}
	return show(c, roster, func(p *page) {
		for i, m := range roster.Members {
			if i > 0 {
				p.line("")
			}
			age := (time.Duration(m.AgeMS) * time.Millisecond).Round(time.Second)
			p.line("%s", m.PeerID)
			p.field("  status", fmt.Sprintf("load %.1f, %s, heard %s ago", m.Load, plural(m.Copies, "copy", "copies"), age))
			p.field("  address", m.Addrs...)
			for _, key := range slices.Sorted(maps.Keys(m.Tags)) {
				p.field("  tag", key+"="+m.Tags[key])
			}
		}
	})
}
