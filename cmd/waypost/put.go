package main

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/records"
)

func putCommand() *cli.Command {
	return &cli.Command{
		Name:      "put",
		Usage:     "store a record, replacing the one with the same id",
		ArgsUsage: "KEY...",
		Description: "A key is TYPE:VALUE, or the bare value when its shape leaves no doubt.\n" +
			"The types are ip, mac, dns, enum, imei, gps, sip and your own x-NAME.\n\n" +
			examples("waypost put 00:c0:9f:59:7c:4b 10.10.10.10 printer.example.org x-serial:AB12 --attr room=214"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "id", Usage: "the record's `ID`", DefaultText: "its first MAC, else IMEI, else name, else first key"},
			&cli.StringSliceFlag{Name: "attr", Usage: "an attribute, as `NAME=VALUE`", KeepSpace: true},
			&cli.StringFlag{Name: "ttl", Usage: "end the record after `DURATION`, such as 12h or 7d"},
			scopeFlag(),
		},
		Action: putRecord,
	}
}

func putRecord(c *cli.Context) (err error) {
	record := records.Record{ID: c.String("id"), Scope: c.String("scope")}
	if record.Keys, err = keyArguments(c, 1, many); err != nil {
		return err
	}
	if record.Attrs, err = pairs(c, "attr"); err != nil {
		return err
	}
	ttl, err := duration(c, "ttl")
	if err != nil {
		return err
	}
	if ttl > 0 {
		record.Expires = time.Now().Add(ttl)
	}
	for _, key := range record.Keys {
		if warning := key.Warning(); warning != "" {
			note(c, "warning: %s", warning)
		}
	}
	receipt, err := client(c).Put(c.Context, record)
	if err != nil {
		return err
	}
	return show(c, receipt, func(p *page) { p.line("stored %s in %s", receipt.ID, plural(receipt.Copies, "copy", "copies")) })
}
