package importer

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

// Options say how to read one input. The zero value detects everything.
type Options struct {
	// Format is detected when empty.
	Format Format
	// Encoding is a name such as windows-1251 or shift_jis. A byte-order mark
	// overrides it. When empty, text that is not Unicode is read as Windows-1252.
	Encoding string

	// Scope and Source, when set, go on every record, even one that has its own.
	Scope, Source string
	// DefaultSource, if not nil, gives the source of records that get none
	// from Source or from the input. It is called once.
	DefaultSource func(Format) string

	// TTL, when above zero, ends every record that long from now at the latest.
	TTL time.Duration
	// ClockError is how far this machine's clock is ahead of the network's, by which records end.
	ClockError time.Duration
	// Expired keeps leases and records that have ended, with no expiry but TTL.
	Expired bool

	// Origin completes the relative names of a zone file that has no $ORIGIN.
	Origin string
	// Map says what columns of a table, or fields of plain JSON objects, hold.
	// Its keys are headings in any case, or column numbers from 1. Its values
	// are key types, or lat, lon, id, scope, source, expires, attr or skip.
	Map map[string]string

	// Progress, if not nil, is called as the rows that were held until the end
	// of the input are passed on.
	Progress func(done, total int)

	now time.Time // decides what has ended; zero until Read begins
}

// Note is something to tell the user about one line of the input.
type Note struct {
	Line   int    `json:"line"`
	Reason string `json:"reason"`
}

// Report says what became of an input.
type Report struct {
	Format Format
	// Records counts the records that were passed on and accepted.
	Records int
	// Skipped lists, by line, the first 100,000 rows that gave no record.
	// SkippedTotal counts them all.
	Skipped      []Note
	SkippedTotal int
	// Warnings lists the first 1,000 warnings about rows that were kept.
	// WarningsTotal counts them all.
	Warnings      []Note
	WarningsTotal int
}

// ErrEmpty is returned for an input that has no rows, good or bad. Like every
// error about the input or the options, it matches [records.ErrInvalid].
var ErrEmpty = errkind.Invalid("it has no rows to import")

// Read calls emit with each record of r, normalized, in the order in which
// the devices first appear. It stops at the first error from r or emit and
// returns that error. The report is valid even then.
//
// An input with no recognisable row is an error. One whose rows are all
// recognised and skipped, such as a file of ended leases, is not.
func Read(r io.Reader, opts Options, emit func(records.Record) error) (Report, error) {
	if err := opts.prepare(); err != nil {
		return Report{}, err
	}
	mapping, err := parseMapping(opts.Map)
	if err != nil {
		return Report{}, err
	}
	in, err := openLines(r, opts.Encoding)
	if err != nil {
		return Report{}, err
	}
	if opts.Format == "" {
		if opts.Format, err = detect(in.head, mapping); err != nil {
			return Report{}, err
		}
	}
	j := newJob(in, opts, mapping, emit)
	j.run()
	for _, notes := range [][]Note{j.report.Skipped, j.report.Warnings} {
		slices.SortStableFunc(notes, func(a, b Note) int { return cmp.Compare(a.Line, b.Line) })
	}
	return j.report, j.err
}

// prepare refuses bad options before any input is read, and fills in defaults.
func (o *Options) prepare() error {
	if o.now.IsZero() {
		o.now = time.Now().Add(-o.ClockError)
	}
	if o.TTL < 0 {
		return errkind.Invalid("the TTL is %v: it must be above zero", o.TTL)
	}
	var err error
	if o.Format != "" {
		if o.Format, err = parseFormat(string(o.Format)); err != nil {
			return err
		}
	}
	probe, err := records.NewKey(records.DNS, cmp.Or(o.Origin, "example"))
	if err != nil && o.Origin != "." {
		return fmt.Errorf("the origin: %w", err)
	}
	if err == nil && o.Origin != "" {
		o.Origin = probe.Value() + "."
	}
	probe, _ = records.NewKey(records.DNS, "example")
	_, err = records.Record{Scope: o.Scope, Source: o.Source, Keys: []records.Key{probe}}.Normalize()
	return err
}
