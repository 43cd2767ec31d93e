package index

import (
	"bytes"

	"github.com/waypost/waypost/protocols/internal/storage"
)

// trimBatch bounds the timeline keys that one call of Trim drops, and the entries of each record.
const trimBatch = 512

// Trim drops some of the history: what ended before a time, and then the oldest for as long as
// the past takes more than maxBytes. It reports whether there may be more to drop.
func (w *Tx) Trim(before, maxBytes int64) (more bool) {
	var moments [][]byte
	w.check(scan(w.tx, []byte{timelinePrefix}, nil, func(moment, _ []byte) bool {
		moments = append(moments, bytes.Clone(moment))
		return len(moments) < trimBatch
	}))
	w.Horizon = max(w.Horizon, min(before, w.Counted))
	for _, moment := range moments {
		if at := numberAt(moment); at >= w.Horizon {
			if w.PastBytes <= maxBytes || at >= w.Counted {
				return false
			}
			w.Horizon = at + 1
		}
		if !w.prune(storage.Key(moment[8:])) {
			return true
		}
		w.delete(keyOf(timelinePrefix, moment), nil)
	}
	return len(moments) == trimBatch
}

// prune drops a record's entries that ended before the horizon, and reports whether it got to all.
func (w *Tx) prune(record storage.Key) (all bool) {
	top, err := latest(w.tx, record)
	if w.check(err); top == nil {
		return true
	}
	var past []*Entry
	w.check(scan(w.tx, keyOf(pastPrefix, record[:]), nil, func(_, value []byte) bool {
		e, err := decode(value)
		if w.check(err); err == nil {
			past = append(past, e)
		}
		return err == nil && e.From() < w.Horizon && len(past) <= trimBatch
	}))
	left := len(past)
	for i, e := range past[:min(len(past), trimBatch)] {
		next := top
		if i+1 < len(past) {
			next = past[i+1]
		}
		if max(min(e.ends(), next.From()), e.last(), e.announced, e.expiry) < w.Horizon {
			w.eachPastKey(e, -1, w.delete)
			left--
		}
	}
	if left == 0 {
		w.delete(keyOf(forkPrefix, record[:]), nil)
		if max(micros(top.Keep), top.expiry, top.announced) < w.Horizon {
			w.setLatest(top, nil)
		}
	}
	return len(past) <= trimBatch || left == len(past)
}
