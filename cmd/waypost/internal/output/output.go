// Package output prints a command's results, as text or as JSON, and its notes and
// progress. It escapes all that a terminal would interpret.
package output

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

// Page collects text for a person to read. Its methods escape control characters.
type Page struct{ bytes.Buffer }

// Line adds one line.
func (p *Page) Line(format string, args ...any) {
	p.WriteString(terminal.Text(fmt.Sprintf(format, args...)))
	p.WriteByte('\n')
}

// Field adds a line for each of a label's values.
func (p *Page) Field(label string, values ...string) {
	for _, value := range values {
		if value != "" {
			p.Line("%-10s %s", label, value)
		}
	}
}

// Record adds a record, after an empty line if it is not the first thing.
func (p *Page) Record(r records.Record) {
	if p.Len() > 0 {
		p.Line("")
	}
	p.Line("%s", r.ID)
	for _, key := range r.Keys {
		p.Field("  "+string(key.Type()), key.Value())
	}
	for _, name := range slices.Sorted(maps.Keys(r.Attrs)) {
		p.Field("  attr", name+"="+r.Attrs[name])
	}
	p.Field("  scope", r.Scope)
	p.Field("  source", r.Source)
	if !r.Expires.IsZero() {
		p.Field("  expires", r.Expires.Format(time.RFC3339))
	}
}

// Show prints a result: as a line of JSON with --json, and otherwise as text writes it.
func Show[T any](c *cli.Context, result T, text func(*Page)) error {
	var p Page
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

// Note tells the user something that is not the result, on standard error.
func Note(c *cli.Context, format string, args ...any) {
	_, _ = fmt.Fprintln(c.App.ErrWriter, terminal.Text(fmt.Sprintf(format, args...)))
}

// CleanLines is [terminal.Text] for an error, which may have several lines. They are
// indented so that none can pass for a message of its own.
func CleanLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = terminal.Text(line)
	}
	return strings.Join(lines, "\n  ")
}

// Plural returns "1 copy" or "3 copies".
func Plural(n int, one, more string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + more
}

// ShellWord quotes a word, if it needs that, for a command that is to be pasted.
func ShellWord(word string) string {
	if !strings.ContainsAny(word, " \t'\"\\$`!&;|<>()[]{}*?#~") {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
