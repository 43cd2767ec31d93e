package main

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/export"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/internal/errkind"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name:  "export",
		Usage: "print every record once",
		Description: "It prints every scope unless --scope names one. Importing the default format restores the records.\n\n" +
			cmdline.Examples("waypost export > inventory.jsonl", "waypost export --format hosts --scope lab"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "format", Usage: "write `FORMAT`: jsonl, csv or hosts", Value: "jsonl"},
			cmdline.ScopeFlag(),
		},
		Action: exportRecords,
	}
}

func exportRecords(c *cli.Context) error {
	if _, err := cmdline.Arguments(c, 0, 0); err != nil {
		return err
	}
	out, err := export.NewWriter(c.App.Writer, c.String("format"))
	if err != nil {
		return err
	}
	if c.Bool("json") && c.String("format") != "jsonl" {
		return errkind.Invalid("--json and --format %s ask for different output: give one of them", c.String("format"))
	}
	filter := waypost.Filter{Pattern: "*", Scope: c.String("scope"), AllScopes: !c.IsSet("scope")}
	listed, err := cmdline.Client(c).List(c.Context, filter, out.Write)
	if err != nil && out.Taken() == 0 {
		return err
	}
	if err := cmp.Or(out.Close(), err); err != nil {
		return err
	}
	if n := out.LeftOut(); n > 0 {
		output.Note(c, "left out %s without both an IP address and a name", output.Plural(n, "record", "records"))
	}
	if !listed.Complete {
		return errkind.Unavailable("the export is incomplete, because %s", output.Excuse(listed.Missing))
	}
	return nil
}
