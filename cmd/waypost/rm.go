package main

import (
	"cmp"
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
)

func rmCommand() *cli.Command {
	return &cli.Command{
		Name:      "rm",
		Usage:     "remove a record, under all of its keys",
		ArgsUsage: "KEY",
		Description: "If several records hold the key, it lists them and removes none.\n\n" +
			examples("waypost rm 10.10.10.10", "waypost rm --id mac:00:c0:9f:59:7c:4b"),
		Flags: []cli.Flag{
			switchFlag("all", "remove every record that holds the key"),
			&cli.StringFlag{Name: "id", Usage: "remove the records with this `ID`; the key may then be left out"},
			&cli.StringFlag{Name: "source", Usage: "remove only what was imported from `SOURCE`"},
			scopeFlag(),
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
	keys, err := keyArguments(c, least, 1)
	if err != nil {
		return err
	}
	if len(keys) > 0 {
		selection.Key = keys[0]
	}
	removal, err := client(c).Remove(c.Context, selection)
	if len(removal.Candidates) > 0 {
		var list page
		for _, record := range removal.Candidates {
			list.record(record)
		}
		_, _ = list.WriteTo(c.App.ErrWriter)
	}
	if err != nil && (!c.Bool("json") || !errors.Is(err, waypost.ErrNotFound) && len(removal.Candidates) == 0) {
		return err
	}
	return cmp.Or(show(c, removal, func(p *page) { p.line("removed %s", plural(removal.Removed, "record", "records")) }), err)
}
