package importer

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

const (
	maxSkippedListed  = 100_000
	maxWarningsListed = 1_000
	// maxBadRun is how many bad rows in a row show that the input is not, or
	// is no longer, of its format.
	maxBadRun = 10_000
	// maxIdleLines ends an endless input of blank lines or comments.
	maxIdleLines = 1_000_000
)

// job is one call of Read. Its first error sticks and ends the input, so a
// format's reader is a plain loop over lines.
type job struct {
	in            *lines
	opts          Options
	mapping       mapping
	emit          func(records.Record) error
	defaultSource string

	report Report
	err    error

	recognised  int
	badRun      int
	idleLines   int
	warnedGuess bool

	held
}

func newJob(in *lines, opts Options, m mapping, emit func(records.Record) error) *job {
	j := &job{in: in, opts: opts, mapping: m, emit: emit, report: Report{Format: opts.Format}}
	j.byName, j.byAddress = map[name]*row{}, map[records.Key]int{}
	if opts.DefaultSource != nil {
		j.defaultSource = opts.DefaultSource(opts.Format)
	}
	return j
}

func (j *job) run() {
	readers[j.opts.Format](j)
	j.fail(j.in.err)
	switch {
	case j.recognised > 0:
		j.mergeLeases()
		j.sendHeld()
	case len(j.report.Skipped) == 0:
		j.fail(ErrEmpty)
	default:
		first := j.report.Skipped[0]
		j.fail(errkind.Invalid("no row is recognisable as %s. Line %d: %s", j.opts.Format, first.Line, first.Reason))
	}
}

func (j *job) fail(err error) {
	if j.err == nil {
		j.err = err
	}
}

func (j *job) next() (string, bool) {
	if j.idleLines++; j.idleLines > maxIdleLines {
		j.fail(errkind.Invalid("line %d: the last %d lines had no row", j.in.number, maxIdleLines))
	}
	if j.err != nil {
		return "", false
	}
	line, ok := j.in.next()
	j.fail(j.in.err)
	return line, ok
}

// fields yields the words of each line that has any before its # comment.
func (j *job) fields() iter.Seq2[int, []string] {
	return func(yield func(int, []string) bool) {
		for line, ok := j.next(); ok; line, ok = j.next() {
			if words := wordsOf(plain(line)); len(words) > 0 && !yield(j.in.number, words) {
				return
			}
		}
	}
}

func wordsOf(line string) []string {
	words := strings.Fields(line)
	if i := slices.IndexFunc(words, func(w string) bool { return w[0] == '#' || strings.HasPrefix(w, "```") }); i >= 0 {
		return words[:i]
	}
	return words
}

// recognise notes a row that is of the format, whatever becomes of it.
func (j *job) recognise() {
	j.recognised++
	j.badRun, j.idleLines = 0, 0
}

// skip reports a well-formed row that names no present device.
func (j *job) skip(line int, reason string) {
	j.recognise()
	j.listSkipped(line, reason)
}

// reject reports a bad row.
func (j *job) reject(line int, reason string) {
	j.listSkipped(line, reason)
	if j.badRun++; j.badRun >= maxBadRun {
		j.fail(errkind.Invalid("%d rows in a row are not %s. Line %d: %s", maxBadRun, j.opts.Format, line, reason))
	}
}

func (j *job) listSkipped(line int, reason string) {
	if j.report.SkippedTotal++; len(j.report.Skipped) < maxSkippedListed {
		j.report.Skipped = append(j.report.Skipped, Note{line, reason})
	}
}

func (j *job) warn(line int, format string, args ...any) {
	if j.report.WarningsTotal++; len(j.report.Warnings) < maxWarningsListed {
		j.report.Warnings = append(j.report.Warnings, Note{line, fmt.Sprintf(format, args...)})
	}
}

// checkGuessedEncoding warns, or fails the import, when text whose encoding was
// guessed reaches a record. A wrong guess in headings and comments alone does no
// harm.
func (j *job) checkGuessedEncoding(r *row) {
	if j.in.guessed == 0 || j.in.guessed > j.in.number || !r.hasNonASCII() {
		return
	}
	if j.in.foreign != 0 {
		j.fail(errkind.Invalid("line %d is neither UTF-8 nor Windows-1252: save the file as UTF-8, or name its encoding with Options.Encoding, such as windows-1251, gbk, shift_jis or euc-kr", j.in.foreign))
	} else if !j.warnedGuess {
		j.warnedGuess = true
		j.warn(j.in.guessed, "the text is not UTF-8, and was read as Windows-1252. If letters look wrong, name its encoding with Options.Encoding")
	}
}

func nonASCII(s string) bool {
	return strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf })
}

// send passes on one record, with the options applied.
func (j *job) send(line int, rec records.Record) {
	rec.Scope, rec.Source = cmp.Or(j.opts.Scope, rec.Scope), cmp.Or(j.opts.Source, rec.Source)
	if limit := j.opts.now.Add(j.opts.TTL); j.opts.TTL > 0 && (rec.Expires.IsZero() || rec.Expires.After(limit)) {
		rec.Expires = limit
	}
	rec, err := rec.Normalize()
	if err != nil {
		j.listSkipped(line, err.Error())
		return
	}
	for _, k := range rec.Keys {
		if warning := k.Warning(); warning != "" {
			j.warn(line, "%s", warning)
		}
	}
	if j.err == nil {
		if j.err = j.emit(rec); j.err == nil {
			j.report.Records++
		}
	}
}
