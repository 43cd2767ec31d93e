package main

import (
	"maps"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

func membersCommand() *cli.Command {
	return &cli.Command{
		Name:  "members",
		Usage: "list every member's latest status",
		Description: "A member's tags come from `waypost run --tag`. Its load is the requests that it serves each second.\n\n" +
			cmdline.Examples("waypost members", "waypost members --all --json"),
		Flags:  []cli.Flag{cmdline.Switch("all", "also list the members that are unreachable, or have stepped aside")},
		Action: listMembers,
	}
}

func listMembers(c *cli.Context) error {
	if _, err := cmdline.Arguments(c, 0, 0); err != nil {
		return err
	}
	list, err := cmdline.Client(c).Members(c.Context, c.Bool("all"))
	if err != nil {
		return err
	}
	return output.Show(c, list, func(p *output.Page) {
		for i, m := range list.Members {
			if i > 0 {
				p.Line("")
			}
			p.Line("%s", m.PeerID)
			p.Field("  status", output.DescribeMember(m))
			p.Field("  site", m.Site)
			if m.Mirror {
				p.Field("  mirror", "yes")
			}
			p.Field("  version", m.Version)
			p.Field("  address", m.Addrs...)
			for _, key := range slices.Sorted(maps.Keys(m.Tags)) {
				p.Field("  tag", key+"="+m.Tags[key])
			}
		}
	})
}
