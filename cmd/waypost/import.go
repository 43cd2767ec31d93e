package main

import (
	"errors"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/export"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/cmd/waypost/internal/sources"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records/importer"
)

func importCommand() *cli.Command {
	return &cli.Command{
		Name:      "import",
		Usage:     "store the devices in lease files, ARP tables, hosts files, zones, scans or spreadsheets",
		ArgsUsage: "FILE...",
		Description: "The format is detected, and - is standard input. A bad row is skipped. Importing again updates.\n\n" +
			cmdline.Examples("waypost import devices.csv", "ip neigh | waypost import -", "waypost import --watch /var/lib/misc/dnsmasq.leases",
				"waypost import --dry-run --map 'Serial number=x-serial' devices.csv"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "format", Usage: "read as `FORMAT`: csv, jsonl, dnsmasq, dhcpd, kea, ip-neigh, arp, hosts, zone or nmap"},
			&cli.StringFlag{Name: "encoding", Usage: "read text in the code page `NAME`, such as windows-1251"},
			&cli.StringSliceFlag{Name: "map", Usage: "say what a column holds, as `COLUMN=TYPE`: a key type, lat, lon, id, scope, source, expires, attr or skip"},
			&cli.StringFlag{Name: "origin", Usage: "the name of a `ZONE` whose file has no $ORIGIN"},
			cmdline.ScopeFlag(),
			&cli.StringFlag{Name: "source", Usage: "update the records of the source `NAME`", DefaultText: "this node and the file's path"},
			&cli.StringFlag{Name: "ttl", Usage: "end each record after `DURATION` at the latest"},
			cmdline.Switch("expired", "keep leases that have ended, with no expiry"),
			cmdline.Switch("watch", "follow the files, and remove the records that leave them"),
			cmdline.Switch("dry-run", "print the records and store nothing; needs no node"),
		},
		Action: importFiles,
	}
}

func importFiles(c *cli.Context) error {
	files, err := filesToImport(c)
	if err != nil {
		return err
	}
	if c.Bool("dry-run") {
		return printFiles(c, files)
	}
	node := cmdline.Client(c)
	defer node.Close()
	status, err := node.Status(c.Context)
	if err != nil {
		return err
	}
	for i := range files {
		files[i].Node = status.PeerID
	}
	ctx, stop := cmdline.UntilSignal(c)
	defer stop()
	if c.Bool("watch") {
		return watcher(c, node, status.Publisher).Watch(ctx, files)
	}
	var total output.ImportResult
	err = eachFile(c, files, func(f sources.File) error {
		bar := output.NewProgress(c)
		f.Progress = bar.Show
		result, err := f.Into(ctx, node)
		bar.Clear()
		total.Add(f, result, err == nil)
		output.NoteRows(c, f, result.Report, !c.Bool("json"))
		return err
	})
	total.ShortWrites = node.TakeShortWrites()
	return total.Finish(c, err)
}

// filesToImport refuses a bad command line before anything is stored.
func filesToImport(c *cli.Context) (files []sources.File, err error) {
	paths, err := cmdline.Arguments(c, 1, cmdline.Many)
	if err != nil {
		return nil, err
	}
	opts := importer.Options{
		Format: importer.Format(c.String("format")), Encoding: c.String("encoding"), Origin: c.String("origin"),
		Scope: c.String("scope"), Source: c.String("source"), Expired: c.Bool("expired"),
	}
	if opts.TTL, err = cmdline.Duration(c, "ttl"); err != nil {
		return nil, err
	}
	if opts.Map, err = cmdline.Pairs(c, "map"); err != nil {
		return nil, err
	}
	switch watch := c.Bool("watch"); {
	case watch && c.Bool("dry-run"):
		return nil, errkind.Invalid("--watch stores records and --dry-run does not: give one of them")
	case watch && slices.Contains(paths, sources.StandardInput):
		return nil, errkind.Invalid("--watch needs a file's path, and cannot follow standard input")
	case watch && opts.Source != "" && len(paths) > 1:
		return nil, errkind.Invalid("with one --source, each watched file would remove the others' records: leave it out, or watch one file")
	}
	for _, path := range paths {
		f := sources.File{Path: path, Stdin: c.App.Reader, Options: opts}
		if err := f.Check(); err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	return files, nil
}

// eachFile continues after a file with bad content, and stops at any other failure.
func eachFile(c *cli.Context, files []sources.File, do func(sources.File) error) (bad error) {
	for _, f := range files {
		err := do(f)
		if err != nil && !errors.Is(err, waypost.ErrInvalid) {
			if bad != nil {
				output.Note(c, "%v", bad)
			}
			return err
		}
		bad = errors.Join(bad, err)
	}
	return bad
}

func printFiles(c *cli.Context, files []sources.File) error {
	return eachFile(c, files, func(f sources.File) error {
		out, err := export.NewWriter(c.App.Writer, "jsonl")
		if err != nil {
			return err
		}
		report, err := f.Read(out.Write)
		if failed := out.Close(); failed != nil {
			return failed
		}
		output.NoteRows(c, f, report, true)
		if err == nil {
			output.Note(c, "would import %s", output.ImportSummary(f, report.Records, report))
		}
		return err
	})
}

func watcher(c *cli.Context, node *api.Client, publisher string) sources.Watcher {
	return sources.Watcher{
		Network: node, Publisher: publisher,
		Updated: func(f sources.File, result sources.Result, first bool) {
			update := output.ImportResult{Removed: &result.Removed, ShortWrites: node.TakeShortWrites()}
			update.Add(f, result, true)
			_ = update.Finish(c, nil) // keep watching even if the output is closed
			if first {
				output.NoteRows(c, f, result.Report, !c.Bool("json"))
				output.Note(c, "watching %s", f.Name())
			}
		},
		Failed: func(err error) { output.Note(c, "warning: %v. Still watching", err) },
	}
}
