package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/export"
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
			examples("waypost import devices.csv", "ip neigh | waypost import -", "waypost import --watch /var/lib/misc/dnsmasq.leases",
				"waypost import --dry-run --map 'Serial number=x-serial' devices.csv"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "format", Usage: "read as `FORMAT`: csv, jsonl, dnsmasq, dhcpd, kea, ip-neigh, arp, hosts, zone or nmap"},
			&cli.StringFlag{Name: "encoding", Usage: "read text in the code page `NAME`, such as windows-1251"},
			&cli.StringSliceFlag{Name: "map", Usage: "say what a column holds, as `COLUMN=TYPE`: a key type, lat, lon, id, scope, source, expires, attr or skip"},
			&cli.StringFlag{Name: "origin", Usage: "the name of a `ZONE` whose file has no $ORIGIN"},
			scopeFlag(),
			&cli.StringFlag{Name: "source", Usage: "update the records of the source `NAME`", DefaultText: "this node and the file's path"},
			&cli.StringFlag{Name: "ttl", Usage: "end each record after `DURATION` at the latest"},
			switchFlag("expired", "keep leases that have ended, with no expiry"),
			switchFlag("watch", "follow the files, and remove the records that leave them"),
			switchFlag("dry-run", "print the records and store nothing; needs no node"),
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
	node := client(c)
	defer node.Close()
	status, err := node.Status(c.Context)
	if err != nil {
		return err
	}
	for i := range files {
		files[i].Node = status.PeerID
	}
	ctx, stop := untilSignal(c)
	defer stop()
	if c.Bool("watch") {
		return watcher(c, node, status.Publisher).Watch(ctx, files)
	}
	var total importResult
	err = eachFile(c, files, func(f sources.File) error {
		bar := newProgress(c)
		f.Progress = bar.show
		result, err := f.Into(ctx, node)
		bar.clear()
		total.add(f, result, err == nil)
		noteRows(c, f, result.Report, !c.Bool("json"))
		return err
	})
	return total.finish(c, err)
}

// filesToImport refuses a bad command line before anything is stored.
func filesToImport(c *cli.Context) (files []sources.File, err error) {
	paths, err := arguments(c, 1, many)
	if err != nil {
		return nil, err
	}
	opts := importer.Options{
		Format: importer.Format(c.String("format")), Encoding: c.String("encoding"), Origin: c.String("origin"),
		Scope: c.String("scope"), Source: c.String("source"), Expired: c.Bool("expired"),
	}
	if opts.TTL, err = duration(c, "ttl"); err != nil {
		return nil, err
	}
	if opts.Map, err = pairs(c, "map"); err != nil {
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

// eachFile goes on after a bad file, and stops at any other failure.
func eachFile(c *cli.Context, files []sources.File, do func(sources.File) error) (bad error) {
	for _, f := range files {
		err := do(f)
		if err != nil && !errors.Is(err, waypost.ErrInvalid) {
			if bad != nil {
				note(c, "%v", bad)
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
		noteRows(c, f, report, true)
		if err == nil {
			note(c, "would import %s", summary(f, report.Records, report))
		}
		return err
	})
}

func watcher(c *cli.Context, node sources.Network, publisher string) sources.Watcher {
	return sources.Watcher{
		Network: node, Publisher: publisher,
		Updated: func(f sources.File, result sources.Result, first bool) {
			update := importResult{Removed: &result.Removed}
			update.add(f, result, true)
			_ = update.finish(c, nil) // Nobody reading the output is no reason to stop.
			if first {
				noteRows(c, f, result.Report, !c.Bool("json"))
				note(c, "watching %s", f.Name())
			}
		},
		Failed: func(err error) { note(c, "warning: %v. Still watching", err) },
	}
}

// importResult is what import prints.
type importResult struct {
	Imported     int          `json:"imported"`
	Removed      *int         `json:"removed,omitempty"`
	Skipped      []skippedRow `json:"skipped"`
	SkippedTotal int          `json:"skipped_total"`

	unsure int
	files  []string
}

type skippedRow struct {
	importer.Note
	File string `json:"file"`
}

func (r *importResult) add(f sources.File, result sources.Result, whole bool) {
	r.Imported, r.unsure, r.SkippedTotal = r.Imported+result.Stored, r.unsure+result.Unsure, r.SkippedTotal+result.SkippedTotal
	for _, row := range result.Skipped {
		r.Skipped = append(r.Skipped, skippedRow{row, f.Path})
	}
	if line := "imported " + summary(f, result.Stored, result.Report); result.Removed > 0 {
		r.files = append(r.files, fmt.Sprintf("%s, removed %d", line, result.Removed))
	} else if whole {
		r.files = append(r.files, line)
	}
}

// finish prints the result, and adds to an error how far the import got.
func (r *importResult) finish(c *cli.Context, err error) error {
	if r.Skipped == nil {
		r.Skipped = []skippedRow{}
	}
	failed := show(c, r, func(p *page) {
		for _, line := range r.files {
			p.line("%s", line)
		}
	})
	switch stored := plural(r.Imported, "record was", "records were"); {
	case err == nil:
		return failed
	case r.unsure > 0:
		return fmt.Errorf("%w\n%s stored, and up to %d more may be. Running the import again is safe", err, stored, r.unsure)
	case r.Imported > 0:
		return fmt.Errorf("%w\n%s stored. Running the import again is safe", err, stored)
	}
	return fmt.Errorf("%w\nNothing was stored", err)
}

func summary(f sources.File, count int, report importer.Report) string {
	text := plural(count, "record", "records") + " from " + f.Name()
	if report.Format != "" {
		text += " (" + string(report.Format) + ")"
	}
	if report.SkippedTotal > 0 {
		text += ", skipped " + plural(report.SkippedTotal, "row", "rows")
	}
	return text
}

// noteRows lists warnings and skipped rows. A lease file is mostly ended
// leases, which would bury the bad rows, so only the first few are listed.
func noteRows(c *cli.Context, f sources.File, report importer.Report, skipped bool) {
	const maxListed, maxLeases = 100, 5
	for _, w := range report.Warnings[:min(len(report.Warnings), maxListed)] {
		note(c, "%s: line %d: warning: %s", f.Name(), w.Line, w.Reason)
	}
	if more := report.WarningsTotal - maxListed; more > 0 {
		note(c, "%s: %s", f.Name(), plural(more, "more warning", "more warnings"))
	}
	if !skipped {
		return
	}
	listed, leases := 0, 0
	for _, row := range report.Skipped {
		isLease := strings.HasPrefix(row.Reason, "the lease ")
		if isLease {
			leases++
		}
		if listed < maxListed && (!isLease || leases <= maxLeases) {
			listed++
			note(c, "%s: line %d: skipped: %s", f.Name(), row.Line, row.Reason)
		}
	}
	if more := report.SkippedTotal - listed; more > 0 {
		note(c, "%s: %s skipped. An import with --json lists them", f.Name(), plural(more, "more row was", "more rows were"))
	}
	if leases > 0 && !f.Options.Expired {
		note(c, "%s: to keep leases that have ended, add --expired", f.Name())
	}
}
