package output

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/sources"
	"github.com/waypost/waypost/records/importer"
)

// ImportResult is what import prints.
type ImportResult struct {
	Imported     int          `json:"imported"`
	Removed      *int         `json:"removed,omitempty"`
	Skipped      []skippedRow `json:"skipped"`
	SkippedTotal int          `json:"skipped_total"`
	ShortWrites  int          `json:"short_writes,omitempty"`

	unsure int
	files  []string
}

type skippedRow struct {
	importer.Note
	File string `json:"file"`
}

// Add counts one file. Finished says that it was imported to its end.
func (r *ImportResult) Add(f sources.File, result sources.Result, finished bool) {
	r.Imported, r.unsure, r.SkippedTotal = r.Imported+result.Stored, r.unsure+result.Unsure, r.SkippedTotal+result.SkippedTotal
	for _, row := range result.Skipped {
		r.Skipped = append(r.Skipped, skippedRow{row, f.Path})
	}
	if line := "imported " + ImportSummary(f, result.Stored, result.Report); result.Removed > 0 {
		r.files = append(r.files, fmt.Sprintf("%s, removed %d", line, result.Removed))
	} else if finished {
		r.files = append(r.files, line)
	}
}

// Finish prints the result, and adds to an error how far the import got.
func (r *ImportResult) Finish(c *cli.Context, err error) error {
	if r.Skipped == nil {
		r.Skipped = []skippedRow{}
	}
	if r.ShortWrites > 0 {
		Note(c, "warning: %s reached fewer nodes or sites than should hold them, because members are unreachable or have stepped aside", Plural(r.ShortWrites, "write", "writes"))
	}
	failed := Show(c, r, func(p *Page) {
		for _, line := range r.files {
			p.Line("%s", line)
		}
	})
	switch stored := Plural(r.Imported, "record was", "records were"); {
	case err == nil:
		return failed
	case r.unsure > 0:
		return fmt.Errorf("%w\n%s stored, and up to %d more may be. Running the import again is safe", err, stored, r.unsure)
	case r.Imported > 0:
		return fmt.Errorf("%w\n%s stored. Running the import again is safe", err, stored)
	}
	return fmt.Errorf("%w\nNothing was stored", err)
}

// ImportSummary says in one line how many records a file gave.
func ImportSummary(f sources.File, count int, report importer.Report) string {
	text := Plural(count, "record", "records") + " from " + f.Name()
	if report.Format != "" {
		text += " (" + string(report.Format) + ")"
	}
	if report.SkippedTotal > 0 {
		text += ", skipped " + Plural(report.SkippedTotal, "row", "rows")
	}
	return text
}

// NoteRows lists warnings and skipped rows. A lease file is mostly ended
// leases, which would bury the bad rows, so only the first few are listed.
func NoteRows(c *cli.Context, f sources.File, report importer.Report, skipped bool) {
	const maxListed, maxLeases = 100, 5
	for _, w := range report.Warnings[:min(len(report.Warnings), maxListed)] {
		Note(c, "%s: line %d: warning: %s", f.Name(), w.Line, w.Reason)
	}
	if more := report.WarningsTotal - maxListed; more > 0 {
		Note(c, "%s: %s", f.Name(), Plural(more, "more warning", "more warnings"))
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
			Note(c, "%s: line %d: skipped: %s", f.Name(), row.Line, row.Reason)
		}
	}
	if more := report.SkippedTotal - listed; more > 0 {
		Note(c, "%s: %s skipped. An import with --json lists them", f.Name(), Plural(more, "more row was", "more rows were"))
	}
	if leases > 0 && !f.Options.Expired {
		Note(c, "%s: to keep leases that have ended, add --expired", f.Name())
	}
}
