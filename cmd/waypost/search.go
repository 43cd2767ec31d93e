package main

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

func searchCommand() *cli.Command {
	return &cli.Command{
		Name:      "search",
		Usage:     "ask every node for the records that fit a pattern",
		ArgsUsage: "PATTERN",
		Description: "A pattern is a subnet, the start of a MAC address, a name with *, or a position with --within.\n\n" +
			cmdline.Examples("waypost search 10.10.0.0/16", "waypost search '*.example.org'", "waypost search gps:-25.84,28.15 --within 2km"),
		Flags: []cli.Flag{
			cmdline.WithinFlag(),
			cmdline.ScopeFlag(),
			cmdline.Switch("all-scopes", "look in every scope"),
		},
		Action: searchRecords,
	}
}

func searchRecords(c *cli.Context) error {
	args, err := cmdline.Arguments(c, 1, 1)
	if err != nil {
		return err
	}
	filter := waypost.Filter{Pattern: args[0], Scope: c.String("scope"), AllScopes: c.Bool("all-scopes")}
	if filter.Within, err = cmdline.Metres(c, "within"); err != nil {
		return err
	}
	if _, err := records.ParsePattern(filter.Pattern, filter.Within); err != nil {
		return err
	}
	hits := output.NewRecordList(c)
	listed, err := cmdline.Client(c).List(c.Context, filter, hits.Add)
	if err != nil && hits.Len() == 0 {
		return err
	}
	switch err = cmp.Or(hits.End(listed), err); {
	case err != nil:
		return err
	case hits.Len() == 0 && listed.Complete:
		return errkind.NotFound("no record fits %s", filter.Pattern)
	case hits.Len() == 0:
		return errkind.Unavailable("could not tell, because %s", output.Excuse(listed.Missing))
	case !listed.Complete:
		output.Note(c, "warning: the list may be incomplete, because %s", output.Excuse(listed.Missing))
	}
	return nil
}
