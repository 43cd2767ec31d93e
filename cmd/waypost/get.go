package main

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/records"
)

func getCommand() *cli.Command {
	return &cli.Command{
		Name:      "get",
		Usage:     "find a device by any of its identifiers",
		ArgsUsage: "KEY",
		Description: "Exits 1 if there is no such record, and 3 if the network cannot tell.\n\n" +
			cmdline.Examples("waypost get 10.10.10.10", "waypost get 00-C0-9F-59-7C-4B --as dns", "waypost get 10.10.10.10 --at '2h ago'"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "as", Usage: "print only the values of `TYPE`, following IP, MAC and name keys one step if need be"},
			&cli.StringFlag{Name: "at", Usage: "answer from a mirror's history, as of `TIME`: RFC 3339, a local date and time, or as '2h ago'"},
			cmdline.ScopeFlag(),
		},
		Action: getRecords,
	}
}

func getRecords(c *cli.Context) error {
	keys, err := cmdline.Keys(c, 1, 1)
	if err != nil {
		return err
	}
	query := waypost.Query{Key: keys[0], Scope: c.String("scope")}
	if c.IsSet("as") {
		if query.As, err = records.ParseType(c.String("as")); err != nil {
			return err
		}
	}
	if query.At, err = cmdline.Time(c, "at"); err != nil {
		return err
	}
	answer, err := cmdline.Client(c).Get(c.Context, query)
	if answer.Records == nil {
		return err
	}
	for _, key := range answer.Followed {
		output.Note(c, "no record of %s has a %s value: followed %s", query.Key, query.As, key)
	}
	switch {
	case err != nil || answer.Complete:
	case !query.At.IsZero():
		output.Note(c, "warning: the answer may be wrong, because the history may lack changes of that time: `waypost history` lists its gaps")
	case answer.Via == "mirror":
		output.Note(c, "warning: the answer is a mirror's, and may lack the latest changes, because %s", output.Excuse(answer.Missing))
	default:
		output.Note(c, "warning: the answer may be incomplete, because %s", output.Excuse(answer.Missing))
	}
	return cmp.Or(output.Show(c, answer, func(p *output.Page) {
		for _, value := range answer.Values {
			p.Line("%s", value)
		}
		if query.As == "" {
			for _, record := range answer.Records {
				p.Record(record)
			}
		}
	}), err)
}
