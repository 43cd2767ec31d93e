package importer

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

type column struct {
	role
	// name is the attribute that the cell becomes if it is not a key.
	name  string
	exact bool
}

// table is how to read the rows under one header.
type table struct {
	columns []column
	// exported marks waypost's own CSV, whose cells need no tidying.
	exported bool
	// unmapped are the types that no column has, to notice one that should.
	unmapped []records.Type
}

func readTable(j *job) {
	if len(significant(j.in.head)) == 0 {
		return
	}
	h, ok := findHeader(j.in.head, j.mapping)
	if !ok {
		if h, ok = headerByNumber(j.in.head, j.mapping); !ok {
			j.fail(errNoHeader(j.mapping))
			return
		}
	}
	t := newTable(h.cells, j.mapping)
	for _, wanted := range slices.Sorted(maps.Keys(j.mapping)) {
		n, _ := strconv.Atoi(wanted)
		if (n < 1 || n > len(h.cells)) && !slices.ContainsFunc(h.cells, func(cell string) bool { return fold(cell) == wanted }) {
			j.fail(errkind.Invalid("Options.Map names the column %s, which the table does not have: its columns are %s", quote(wanted), quote(strings.Join(h.cells, ", "))))
		}
	}
	for line, cells := range j.tableRows(h) {
		j.keepCells(line, t, cells)
	}
}

// headerByNumber is for a table whose headings say nothing, or that has none.
// Its first line is a header if it has no address and a later line has one.
func headerByNumber(head []string, m mapping) (header, bool) {
	rows := significant(head)
	h := header{separator: commonSeparator(rows)}
	width, addresses := 0, false
	for _, line := range rows {
		cells := splitLine(line, h.separator)
		width, addresses = max(width, len(cells)), addresses || hasAddress(cells)
	}
	h.cells = make([]string, min(width, maxColumns))
	first := slices.IndexFunc(head, func(line string) bool { return len(significant([]string{line})) > 0 })
	if cells := splitLine(head[first], h.separator); addresses && !hasAddress(cells) && len(cells) == len(h.cells) {
		h.line, h.cells = first+1, cells
	}
	return h, m.hasNumbers()
}

// Many spreadsheets have a Scope, Source or Expires column that means something
// else, so only an export's own set of headings names a record.
var exportHeadings = []string{"id", "scope", "source", "expires"}

func newTable(headings []string, m mapping) *table {
	t := &table{exported: !slices.ContainsFunc(exportHeadings, func(h string) bool { return !slices.Contains(headings, h) })}
	names := map[string]bool{}
	for i, text := range headings {
		number := strconv.Itoa(i + 1)
		c := column{role: roleOf(text)}
		if t.exported && slices.Contains(exportHeadings, text) {
			c.role = role{field: fieldNames[text]}
		}
		if r, ok := m[number]; ok {
			c.role = r
		} else if r, ok := m[fold(text)]; ok {
			c.role = r
		}
		if c.name, c.exact = strings.CutPrefix(text, attrPrefix); !c.exact {
			c.name = strings.ToLower(strings.Join(strings.Fields(tidy(text)), " "))
		}
		if c.name == "" || names[c.name] && !c.exact {
			c.name = cmp.Or(c.name, "column") + " " + number
		}
		names[c.name] = true
		t.columns = append(t.columns, c)
	}
	t.resolveRoles()
	return t
}

// resolveRoles makes attributes of the columns that the others show are not keys.
func (t *table) resolveRoles() {
	has := func(f field, key records.Type, orLikely bool) bool {
		return slices.ContainsFunc(t.columns, func(c column) bool { return c.field == f && c.key == key && (orLikely || !c.likely) })
	}
	hasPosition := has(latField, "", false) && has(lonField, "", false)
	for i, c := range t.columns {
		if c.likely && has(keyField, c.key, false) || (c.field == latField || c.field == lonField) && !hasPosition {
			t.columns[i].role = role{}
		}
	}
	for _, key := range []records.Type{records.IP, records.MAC} {
		if !has(keyField, key, true) && !t.exported {
			t.unmapped = append(t.unmapped, key)
		}
	}
}

// byType puts keys in an order that does not depend on that of the columns.
func byType(a, b records.Key) int {
	order := [...]records.Type{records.IP, records.MAC, records.DNS, records.ENUM, records.IMEI, records.GPS, records.SIP}
	rank := func(k records.Key) uint { return uint(slices.Index(order[:], k.Type())) } // Own types wrap to the end.
	return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Type(), b.Type()))
}

var totalsLabels = []string{"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt"}

func (j *job) keepCells(line int, t *table, cells []string) {
	r := cellReader{row: &row{line: line}, table: t}
	for i, cell := range cells[:min(len(cells), len(t.columns))] {
		if err := r.read(t.columns[i], cell); err != nil {
			j.reject(line, err.Error())
			return
		}
	}
	r.readPosition()
	slices.SortStableFunc(r.keys, byType)
	if len(r.keys) == 0 && len(r.warnings) > 0 {
		j.reject(line, r.warnings[0])
		return
	}
	if n := slices.IndexFunc(cells, func(cell string) bool { return cell != "" }); n >= 0 && !t.exported &&
		slices.Contains(totalsLabels, strings.ToLower(strings.Trim(cells[n], " :"))) && !hasAddress(cells) {
		j.skip(line, "it is a row of totals")
		return
	}
	for _, warning := range r.warnings {
		j.warn(line, "%s", warning)
	}
	if len(t.columns) > 1 && !t.exported && filledWidth(cells) == 1 && len(r.keys) == 1 &&
		r.keys[0].Type() == records.DNS && !strings.Contains(r.keys[0].Value(), ".") {
		j.warn(line, "the row holds only %s, which was read as a device's name. If it is a heading, remove it", quote(cells[0]))
	}
	if len(r.keys) > 0 {
		j.noticeUnmapped(t, r.row)
	}
	j.keep(r.row)
}

// noticeUnmapped says once that addresses are going into an attribute.
func (j *job) noticeUnmapped(t *table, r *row) {
	t.unmapped = slices.DeleteFunc(t.unmapped, func(key records.Type) bool {
		for _, a := range r.attrs {
			if key == records.IP && isIP(a.value) || key == records.MAC && isMAC(a.value) {
				if _, mapped := j.mapping[fold(a.name)]; !mapped {
					j.warn(r.line, "column %s holds an address, but finds nothing, since its heading is not a usual one. To make it a key, add %s", quote(a.name), mapExample(a.name, key))
				}
				return true
			}
		}
		return false
	})
}
