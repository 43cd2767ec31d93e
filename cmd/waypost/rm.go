package main

import (
	"cmp"
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

func rmCommand() *cli.Command {
	return &cli.Command{
		Name:      "rm",
		Usage:     "remove a record, under all of its keys",
		ArgsUsage: "KEY",
		Description: "If several records hold the key, it lists them and removes none.\n\n" +
			cmdline.Examples("waypost rm 10.10.10.10", "waypost rm --id mac:00:c0:9f:59:7c:4b"),
		Flags: []cli.Flag{
			cmdline.Switch("all", "remove every record that holds the key"),
			&cli.StringFlag{Name: "id", Usage: "remove the records with this `ID`; the key may then be left out"},
			&cli.StringFlag{Name: "source", Usage: "remove only what was imported from `SOURCE`"},
			cmdline.ScopeFlag(),
		},
		Action: removeRecords,
	}
}

func removeRecords(c *cli.Context) error {
	selection := waypost.Selection{Scope: c.String("scope"), ID: c.String("id"), Source: c.String("source"), All: c.Bool("all")}
	least := 1
	if selection.ID != "" {
		least = 0
	}
	keys, err := cmdline.Keys(c, least, 1)
	if err != nil {
		return err
	}
	if len(keys) > 0 {
		selection.Key = keys[0]
	}
	removal, err := cmdline.Client(c).Remove(c.Context, selection)
	if len(removal.Candidates) > 0 {
		var list output.Page
		for _, record := range removal.Candidates {
			list.Record(record)
		}
		_, _ = list.WriteTo(c.App.ErrWriter)
	}
	if err != nil && (!c.Bool("json") || !errors.Is(err, waypost.ErrNotFound) && len(removal.Candidates) == 0) {
		return err
	}
	if removal.Warning != "" {
		output.Note(c, "warning: %s", removal.Warning)
	}
	return cmp.Or(output.Show(c, removal, func(p *output.Page) { p.Line("removed %s", output.Plural(removal.Removed, "record", "records")) }), err)
}
