package main

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/records"
)

func putCommand() *cli.Command {
	return &cli.Command{
		Name:      "put",
		Usage:     "store a record, replacing the one with the same id",
		ArgsUsage: "KEY...",
		Description: "A key is TYPE:VALUE, or the bare value when its shape leaves no doubt.\n" +
			"The types are ip, mac, dns, enum, imei, gps, sip and your own x-NAME.\n\n" +
			cmdline.Examples("waypost put 00:c0:9f:59:7c:4b 10.10.10.10 printer.example.org x-serial:AB12 --attr room=214"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "id", Usage: "the record's `ID`", DefaultText: "its first MAC, else IMEI, else name, else first key"},
			&cli.StringSliceFlag{Name: "attr", Usage: "an attribute, as `NAME=VALUE`", KeepSpace: true},
			&cli.StringFlag{Name: "ttl", Usage: "end the record after `DURATION`, such as 12h or 7d"},
			cmdline.ScopeFlag(),
		},
		Action: putRecord,
	}
}

func putRecord(c *cli.Context) (err error) {
	record := records.Record{ID: c.String("id"), Scope: c.String("scope")}
	if record.Keys, err = cmdline.Keys(c, 1, cmdline.Many); err != nil {
		return err
	}
	if record.Attrs, err = cmdline.Pairs(c, "attr"); err != nil {
		return err
	}
	ttl, err := cmdline.Duration(c, "ttl")
	if err != nil {
		return err
	}
	if ttl > 0 {
		ahead, _ := cmdline.Client(c).ClockError(c.Context) // without a node, the Put below fails
		record.Expires = time.Now().Add(ttl - ahead)
	}
	for _, key := range record.Keys {
		if warning := key.Warning(); warning != "" {
			output.Note(c, "warning: %s", warning)
		}
	}
	receipt, err := cmdline.Client(c).Put(c.Context, record)
	if err != nil {
		return err
	}
	if receipt.Warning != "" {
		output.Note(c, "warning: %s", receipt.Warning)
	}
	return output.Show(c, receipt, func(p *output.Page) {
		p.Line("stored %s in %s", receipt.ID, output.Plural(receipt.Copies, "copy", "copies"))
	})
}
