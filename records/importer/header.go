package importer

import (
	"slices"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

const (
	maxTitleLines = 100
	maxColumns    = 1024
)

var separators = []string{",", ";", "\t", "|"}

// header is the line of a table that names its columns. Line 0 means that
// the table has none.
type header struct {
	line      int
	separator string
	cells     []string
}

// findHeader picks, from the lines above the first address, the one that names
// the most keys. A title may name one by chance, but seldom more than the header.
func findHeader(head []string, m mapping) (best header, found bool) {
	candidates, bestScore := separators, 0
	for i, line := range head[:min(len(head), maxTitleLines)] {
		if declared, ok := strings.CutPrefix(strings.Trim(line, `"`), "sep="); ok && i == 0 && len(declared) == 1 {
			candidates = []string{declared}
			continue
		}
		if opensJSON(line) || zoneLine.MatchString(line) {
			break
		}
		for _, separator := range candidates {
			cells := splitLine(line, separator)
			if hasAddress(cells) {
				if found && len(cells) >= min(2, len(best.cells)) {
					return best, true
				}
				continue
			}
			if score := headerScore(cells, m); score > bestScore {
				best, bestScore, found = header{i + 1, separator, cells}, score, true
			}
		}
	}
	return best, found
}

func hasAddress(cells []string) bool {
	return slices.ContainsFunc(cells, func(cell string) bool {
		cell, _, _ = strings.Cut(strings.TrimSpace(cell), "/")
		return isIP(cell) || isMAC(cell)
	})
}

// headerScore ranks by the number of key columns, and then by width.
func headerScore(cells []string, m mapping) int {
	if len(cells) > maxColumns {
		return 0
	}
	score := 0
	for _, cell := range cells {
		if _, mapped := m[fold(cell)]; mapped && !isNumber(fold(cell)) {
			score += 3
		} else if r := roleOf(cell); r.isKey() && r.likely {
			score++
		} else if r.isKey() {
			score += 2
		}
	}
	// Name alone is the first heading of too many tables that list no devices.
	if score < 2 && !slices.ContainsFunc(cells, func(cell string) bool { return fold(cell) == "address" }) {
		return 0
	}
	return score*(maxColumns+1) + filledWidth(cells)
}

func isNumber(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

// commonSeparator is for a table with no header to go by.
func commonSeparator(rows []string) string {
	best, most := separators[0], 0
	for _, separator := range separators {
		n := 0
		for _, row := range rows {
			if strings.Contains(row, separator) {
				n++
			}
		}
		if n > most {
			best, most = separator, n
		}
	}
	return best
}

func errNoHeader(m mapping) error {
	if len(m) > 0 {
		return errkind.Invalid(`no header has the columns that Options.Map names: check their spelling, or use column numbers, as Options.Map{"1": "ip"}`)
	}
	return errkind.Invalid(`no header names a key column, such as ip, mac or hostname: say what the columns hold, as Options.Map{"Device": "dns"}, or Options.Map{"1": "ip"} if there is no header`)
}
