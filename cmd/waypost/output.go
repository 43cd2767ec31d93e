package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/records"
)

// page gathers text for a person. Whatever goes into it stays text.
type page struct{ bytes.Buffer }

// line adds one line, with any control character in it spelled out.
func (p *page) line(format string, args ...any) {
	p.WriteString(clean(fmt.Sprintf(format, args...)))
	p.WriteByte('\n')
}

// field adds a line for each of a label's values.
func (p *page) field(label string, values ...string) {
	for _, value := range values {
		if value != "" {
			p.line("%-10s %s", label, value)
		}
	}
}

// record adds a record, after an empty line if it is not the first thing.
func (p *page) record(r records.Record) {
	if p.Len() > 0 {
		p.line("")
	}
	p.line("%s", r.ID)
	for _, key := range r.Keys {
		p.field("  "+string(key.Type()), key.Value())
	}
	for _, name := range slices.Sorted(maps.Keys(r.Attrs)) {
		p.field("  attr", name+"="+r.Attrs[name])
	}
	p.field("  scope", r.Scope)
	p.field("  source", r.Source)
	if !r.Expires.IsZero() {
		p.field("  expires", r.Expires.Format(time.RFC3339))
	}
}

// show prints a result: as JSON with --json, and otherwise as text writes it.
func show[T any](c *cli.Context, result T, text func(*page)) error {
	if c.Bool("json") {
		return writeJSON(c.App.Writer, result)
	}
	var p page
	text(&p)
	_, err := p.WriteTo(c.App.Writer)
	return err
}

// note tells the user something that is not the result, on standard error.
func note(c *cli.Context, format string, args ...any) {
	_, _ = fmt.Fprintln(c.App.ErrWriter, clean(fmt.Sprintf(format, args...)))
}

// writeJSON writes one line of JSON.
func writeJSON[T any](w io.Writer, value T) error {
	data, err := safeJSON(value)
	if err == nil {
		_, err = w.Write(append(data, '\n'))
	}
	return err
}

// safeJSON also escapes the characters that JSON allows and a terminal obeys.
func safeJSON[T any](value T) ([]byte, error) {
	data, err := json.Marshal(value)
	if err != nil || !bytes.ContainsFunc(data, commandsTerminal) {
		return data, err
	}
	var safe []byte
	for _, r := range string(data) {
		if !commandsTerminal(r) {
			safe = utf8.AppendRune(safe, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			safe = fmt.Appendf(safe, `\u%04x`, unit)
		}
	}
	return safe, nil
}

// commandsTerminal reports whether a character can move the cursor, start an
// escape code or turn the text around.
func commandsTerminal(r rune) bool {
	return unicode.IsControl(r) || r >= utf8.RuneSelf && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// clean spells out whatever a terminal would obey rather than show.
func clean(text string) string {
	var out strings.Builder
	for _, r := range text { // a byte that is not UTF-8 becomes U+FFFD
		if commandsTerminal(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// cleanLines is clean for an error, which may have several lines. They are
// indented so that none can pass for a message of its own.
func cleanLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = clean(line)
	}
	return strings.Join(lines, "\n  ")
}

// plural returns "1 copy" or "3 copies".
func plural(n int, one, more string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + more
}
