package main

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/terminal"
	"github.com/waypost/waypost/records"
)

// page gathers text for a person. Whatever goes into it stays text.
type page struct{ bytes.Buffer }

// line adds one line, with any control character in it spelled out.
func (p *page) line(format string, args ...any) {
	p.WriteString(terminal.Text(fmt.Sprintf(format, args...)))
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

// show prints a result: as a line of JSON with --json, and otherwise as text writes it.
func show[T any](c *cli.Context, result T, text func(*page)) error {
	var p page
	if c.Bool("json") {
		data, err := terminal.JSON(result)
		if err != nil {
			return err
		}
		p.Write(append(data, '\n'))
	} else {
		text(&p)
	}
	_, err := p.WriteTo(c.App.Writer)
	return err
}

// note tells the user something that is not the result, on standard error.
func note(c *cli.Context, format string, args ...any) {
	_, _ = fmt.Fprintln(c.App.ErrWriter, terminal.Text(fmt.Sprintf(format, args...)))
}

// cleanLines is [terminal.Text] for an error, which may have several lines. They are
// indented so that none can pass for a message of its own.
func cleanLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = terminal.Text(line)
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

// shellWord quotes a word, if it needs that, for a command that is to be pasted.
func shellWord(word string) string {
	if !strings.ContainsAny(word, " \t'\"\\$`!&;|<>()[]{}*?#~") {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
