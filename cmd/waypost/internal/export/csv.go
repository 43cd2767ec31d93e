package export

import (
	"encoding/csv"
	"io"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

// maxColumns is as many as the importer takes.
const maxColumns = 1024

var builtInTypes = []records.Type{records.IP, records.MAC, records.DNS, records.ENUM, records.IMEI, records.GPS, records.SIP}

// table buffers every record, since the header needs a column for each attribute of
// any of them.
type table struct {
	out  io.Writer
	rows []records.Record
}

func (t *table) add(r records.Record) (bool, error) {
	t.rows = append(t.rows, r)
	return true, nil
}

func (t *table) columns() (types []records.Type, attrs []string) {
	ownTypes, names := map[records.Type]bool{}, map[string]bool{}
	for _, r := range t.rows {
		for _, k := range r.Keys {
			if !slices.Contains(builtInTypes, k.Type()) {
				ownTypes[k.Type()] = true
			}
		}
		for name := range r.Attrs {
			names[name] = true
		}
	}
	return slices.Concat(builtInTypes, slices.Sorted(maps.Keys(ownTypes))), slices.Sorted(maps.Keys(names))
}

func (t *table) write() error {
	types, attrs := t.columns()
	header := []string{"id", "scope", "source"}
	for _, typ := range types {
		header = append(header, string(typ))
	}
	header = append(header, "expires")
	for _, name := range attrs {
		// The prefix keeps an attribute that is called ip from coming back as a key.
		header = append(header, "attr:"+name)
	}
	if len(header) > maxColumns {
		return errkind.Invalid("the records need %d columns, and the limit for CSV is %d: use --format jsonl", len(header), maxColumns)
	}
	out := csv.NewWriter(t.out)
	if err := out.Write(header); err != nil {
		return err
	}
	for _, r := range t.rows {
		if err := out.Write(cellsOf(r, types, attrs)); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

func cellsOf(r records.Record, types []records.Type, attrs []string) []string {
	cells := []string{r.ID, r.Scope, r.Source}
	for i, typ := range types {
		between := " "
		if i >= len(builtInTypes) {
			between = "\n" // A value of the user's own type may hold spaces.
		}
		cells = append(cells, strings.Join(r.Values(typ), between))
	}
	expires := ""
	if !r.Expires.IsZero() {
		expires = r.Expires.UTC().Format(time.RFC3339Nano)
	}
	cells = append(cells, expires)
	for _, name := range attrs {
		cells = append(cells, r.Attrs[name])
	}
	for i, cell := range cells {
		cells[i] = guard(strings.Map(visible, cell))
	}
	return cells
}

// guard puts an apostrophe before what a spreadsheet would take for a formula,
// and before an apostrophe, so that the importer can always take one off.
func guard(cell string) string {
	if strings.IndexAny(strings.TrimLeft(cell, " \t\n"), "=+-@'") == 0 {
		return "'" + cell
	}
	return cell
}

// visible replaces a control character with its picture, since CSV has no escapes.
func visible(c rune) rune {
	switch {
	case c == '\n' || c == '\t' || !unicode.IsControl(c):
		return c
	case c < ' ':
		return '␀' + c
	}
	return unicode.ReplacementChar
}
