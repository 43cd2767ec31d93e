package pastry

import (
	"iter"
	"slices"
	"time"

	"github.com/waypost/waypost/overlays"
)

// table is the prefix table. The node in row r and column c shares r digits with
// self, and its next digit is c.
type table struct {
	self  overlays.ID
	width int       // of a digit, in bits
	rows  [][]entry // a row is nil until it has had an entry
}

type slot struct{ row, column int }

type entry struct {
	overlays.Node
	rtt time.Duration // 0 until measured
}

// shared returns how many leading digits a and b have in common.
func (t *table) shared(a, b overlays.ID) int { return a.SharedBits(b) / t.width }

// slotOf is for any ID but self.
func (t *table) slotOf(id overlays.ID) slot {
	row := t.shared(t.self, id)
	return slot{row, id.Digit(row, t.width)}
}

// block returns the IDs that belong in a slot.
func (t *table) block(at slot) overlays.Range {
	id, bit := t.self, at.row*t.width
	id[bit/8] ^= byte((at.column ^ id.Digit(at.row, t.width)) << (8 - t.width - bit%8))
	return overlays.Block(id, bit+t.width)
}

func (t *table) get(at slot) entry {
	if at.row >= len(t.rows) || t.rows[at.row] == nil {
		return entry{}
	}
	return t.rows[at.row][at.column]
}

func (t *table) set(at slot, e entry) {
	for len(t.rows) <= at.row {
		t.rows = append(t.rows, nil)
	}
	if t.rows[at.row] == nil {
		t.rows[at.row] = make([]entry, 1<<t.width)
	}
	t.rows[at.row][at.column] = e
}

// from yields the filled slots of one row and of all deeper ones.
func (t *table) from(first int) iter.Seq2[slot, entry] {
	return func(yield func(slot, entry) bool) {
		for row := first; row < len(t.rows); row++ {
			for column, e := range t.rows[row] {
				if !e.IsZero() && !yield(slot{row, column}, e) {
					return
				}
			}
		}
	}
}

// helper returns the nearest entry, of those not yet asked, whose own row has the
// same slots as this table's.
func (t *table) helper(row int, asked []overlays.ID) (best entry, found bool) {
	for _, e := range t.from(row) {
		if e.rtt != 0 && (!found || e.rtt < best.rtt) && !slices.Contains(asked, e.ID) {
			best, found = e, true
		}
	}
	return best, found
}
