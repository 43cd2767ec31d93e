package importer

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// maxRowLines bounds how far an open quote or parenthesis is followed.
const maxRowLines = 1000

// tableRows yields the cells of each row below the header, and its line.
//
// encoding/csv is not used because a stray quote makes it swallow the rows
// that follow. Here it costs one row, and the others are read again.
func (j *job) tableRows(h header) iter.Seq2[int, []string] {
	return func(yield func(int, []string) bool) {
		for line, ok := j.next(); ok; line, ok = j.next() {
			number := j.in.number
			if number <= h.line {
				continue
			}
			var taken []string
			size := len(line)
			cells, closed := splitRow(line, h.separator, func() (string, bool) {
				if len(taken) == maxRowLines || size > maxLineBytes {
					return "", false
				}
				more, ok := j.next()
				if ok {
					taken, size = append(taken, more), size+len(more)
				}
				return more, ok
			})
			switch width := filledWidth(cells); {
			case !closed:
				j.in.giveBack(taken...)
				j.reject(number, "a quote is never closed")
			case width == 0, slices.Equal(cells, h.cells), len(cells) == 1 && isComment(line):
			case h.line > 0 && width > len(h.cells):
				j.reject(number, fmt.Sprintf("it has %d cells, and the header has %d: put quotes around a cell that holds %q", width, len(h.cells), h.separator))
			case !yield(number, cells):
				return
			}
		}
	}
}

// filledWidth counts cells up to the last one that is not blank.
func filledWidth(cells []string) int {
	n := len(cells)
	for n > 0 && strings.TrimSpace(cells[n-1]) == "" {
		n--
	}
	return n
}

func splitLine(line, separator string) []string {
	cells, _ := splitRow(line, separator, func() (string, bool) { return "", false })
	return cells
}

// splitRow calls more for the next line while a quoted cell is open.
func splitRow(line, separator string, more func() (string, bool)) (cells []string, closed bool) {
	for {
		cell, rest, found := strings.Cut(line, separator)
		if open, ok := strings.CutPrefix(strings.TrimLeft(line, " "), `"`); ok {
			text, after, spans, ok := quotedCell(open, more)
			var trailing string
			trailing, rest, found = strings.Cut(after, separator)
			switch {
			case !ok, spans && strings.TrimSpace(trailing) != "":
				return cells, false
			case strings.TrimSpace(trailing) == "":
				cell = text
			default:
				cell = `"` + text + `"` + trailing // The quotes were part of the text, as in "Big" printer.
			}
		}
		if cells, line = append(cells, cell), rest; !found {
			return cells, true
		}
	}
}

// quotedCell reads from after an opening quote to after the closing one.
func quotedCell(line string, more func() (string, bool)) (text, after string, spans, closed bool) {
	var b strings.Builder
	for {
		part, rest, found := strings.Cut(line, `"`)
		b.WriteString(part)
		switch {
		case !found:
			if line, found = more(); !found {
				return "", "", spans, false
			}
			b.WriteByte('\n')
			spans = true
		case strings.HasPrefix(rest, `"`):
			b.WriteByte('"')
			line = rest[1:]
		default:
			return b.String(), rest, spans, true
		}
	}
}
