package index

import (
	"bytes"
	"cmp"

	"github.com/waypost/waypost/protocols/internal/storage"
)

// The timeline lists the entries by time. The value of a key says what happened to the entry
// then, which may be several of these.
const (
	wasAnnounced = 1 << iota
	// wasWritten is at the number of the last version, which is the same in every mirror.
	wasWritten
	hasExpired
	// lowersCount goes with hasExpired in a record's latest entry.
	lowersCount
	// mayGo is at a latest entry's keep time.
	mayGo

	// MomentLen is the length of a position in the timeline: a time, and an entry's key.
	MomentLen = 8 + entryKeyLen
	// maxScanned bounds the keys that one call looks at.
	maxScanned = 4096
)

func eachTimelineKey(e *Entry, isLatest bool, do func(key, value []byte)) {
	kinds := map[int64]byte{e.announced: wasAnnounced}
	kinds[e.last()] |= wasWritten
	if e.expiry != 0 {
		if kinds[e.expiry] |= hasExpired; isLatest {
			kinds[e.expiry] |= lowersCount
		}
	}
	if isLatest && e.Keep != storage.Forever {
		kinds[micros(e.Keep)] |= mayGo
	}
	entry := e.entryKey()
	for at, kind := range kinds {
		do(keyOf(timelinePrefix, number(at), entry), []byte{kind})
	}
}

// MomentAt returns the position in the timeline before all that happened at a time.
func MomentAt(at int64) []byte { return number(max(at, 0)) }

// TimeOf returns the time of a position in the timeline. It reports false if that is malformed.
func TimeOf(moment []byte) (at int64, ok bool) {
	if len(moment) < 8 || len(moment) > MomentLen {
		return 0, false
	}
	return numberAt(moment), numberAt(moment) >= 0
}

func is(value []byte, kinds byte) bool { return len(value) > 0 && value[0]&kinds != 0 }

func (w *Tx) countExpired() {
	w.check(scan(w.tx, []byte{timelinePrefix}, number(w.Counted+1), func(moment, value []byte) bool {
		due := numberAt(moment) <= w.Clock
		if due && is(value, lowersCount) {
			w.Records--
		}
		return due
	}))
	w.Counted = w.Clock
}

// Change is something that a watcher is told.
type Change struct {
	Entry *Entry
	// Before is the entry that it replaced, if the history has that and it had not expired.
	Before *Entry
	// Replaces is also true if the history lacks that entry.
	Replaces bool
	// Expired says that the entry ended, where otherwise it began.
	Expired bool
	// Time is never later than when watchers were told, so they can start again from it.
	Time int64
}

// Changes reads about room bytes of the changes that pass a test, from a position up to a time.
// It returns the position to go on from.
func (x Index) Changes(from []byte, until int64, room int, test func(storage.Row) bool) (changes []Change, next []byte, err error) {
	type event struct{ moment, kinds []byte }
	var events []event
	next = MomentAt(until + 1)
	if bytes.Compare(from, next) >= 0 {
		return nil, from, nil
	}
	err = scan(x, []byte{timelinePrefix}, from, func(moment, kinds []byte) bool {
		if numberAt(moment) > until {
			return false
		}
		if len(events) == maxScanned {
			next = bytes.Clone(moment)
			return false
		}
		events = append(events, event{bytes.Clone(moment), bytes.Clone(kinds)})
		return true
	})
	for i := 0; i < len(events) && err == nil; i++ {
		if room <= 0 {
			return changes, events[i].moment, nil
		}
		if !is(events[i].kinds, wasAnnounced|hasExpired) {
			continue
		}
		var c Change
		if c, err = x.changeAt(events[i].moment, is(events[i].kinds, hasExpired)); c.Entry != nil && (test(c.Entry.Row) || c.Before != nil && test(c.Before.Row)) {
			changes, room = append(changes, c), room-c.Entry.Size()-cmp.Or(c.Before, c.Entry).Size()
		}
	}
	return changes, next, err
}

// changeAt returns no entry if there is nothing to tell, as when that has been dropped meanwhile.
func (x Index) changeAt(moment []byte, expired bool) (c Change, err error) {
	e, err := entryAt(x, moment[8:])
	switch {
	case e == nil:
		return c, err
	case expired:
		return Change{Entry: e, Expired: true, Time: min(e.ends(), numberAt(moment))}, nil
	}
	c = Change{Entry: e, Time: min(e.From(), numberAt(moment)), Replaces: e.before != 0 && e.before != e.From()}
	if c.Replaces {
		c.Before, err = entrySince(x, e.Key(), e.before)
	}
	if c.Before != nil && (c.Before.Removal() || c.Before.expiry != 0 && c.Before.expiry <= e.announced) {
		c.Before, c.Replaces = nil, false
	}
	if e.Removal() && !c.Replaces {
		return Change{}, err
	}
	return c, err
}

// Written lists up to limit positions of the timeline, from one up to another, at which an entry's last
// version was written. Two mirrors with the same history have the same.
func (x Index) Written(from, to []byte, limit int) (moments [][]byte, next []byte, err error) {
	err = scan(x, []byte{timelinePrefix}, from, func(moment, kinds []byte) bool {
		switch {
		case bytes.Compare(moment, to) >= 0:
			return false
		case !is(kinds, wasWritten):
		case len(moments) == limit:
			next = bytes.Clone(moment)
		default:
			moments = append(moments, bytes.Clone(moment))
		}
		return next == nil
	})
	return moments, next, err
}

// WrittenAt reads the entry at one of those positions, or nil if it has been dropped.
func (x Index) WrittenAt(moment []byte) (*Entry, error) { return entryAt(x, moment[8:]) }
