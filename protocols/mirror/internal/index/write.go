package index

import (
	"cmp"
	"encoding/binary"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// pastOverhead is about what the indexes take for an entry of the past.
const pastOverhead = 512

// Tx is the writes of one commit. Once one has failed, the rest do nothing and the commit fails.
type Tx struct {
	Totals
	// Lacking are the parents of the new entries that the index does not have.
	Lacking []*signed.Lineage_Ancestor

	now int64
	tx  store.Tx
	err error
}

// Write applies some writes. The totals are those that Load or the last Write returned. Watchers may
// have read the timeline up to settled, so a change from before that gets its place just after it.
func (x Index) Write(totals Totals, settled, now int64, apply func(*Tx)) (Totals, error) {
	w := &Tx{Totals: totals, now: now}
	err := x.Update(func(tx store.Tx) error {
		w.tx, w.Clock = tx, max(w.Clock, settled)+1
		w.countExpired()
		apply(w)
		data, err := binary.Append(nil, binary.BigEndian, w.Totals)
		w.put([]byte{totalsKey}, data)
		return cmp.Or(w.err, err)
	})
	if err != nil {
		return totals, err
	}
	return w.Totals, nil
}

// SaveNote keeps some bytes for [Index.Load].
func (w *Tx) SaveNote(note []byte) { w.put([]byte{noteKey}, note) }

func (w *Tx) check(err error) { w.err = cmp.Or(w.err, err) }

func (w *Tx) put(key, value []byte) {
	if w.err == nil {
		w.err = w.tx.Put(table, key, value)
	}
}

func (w *Tx) delete(key, _ []byte) {
	if w.err == nil {
		w.err = w.tx.Delete(table, key)
	}
}

// tick returns a time that no other change has.
func (w *Tx) tick() int64 {
	w.Clock++
	return w.Clock
}

// Arrival is a version whose signature has been checked.
type Arrival struct {
	storage.Row
	// Backdated says that it was there before this mirror was, and so is no news to watchers.
	Backdated bool
	// Met is as in the [Entry] of another mirror that it comes from.
	Met int64
}

// Add takes in a version. Neither the order of versions nor a repeat changes what the history says.
func (w *Tx) Add(a Arrival) {
	top, err := latest(w.tx, a.Key())
	if w.check(err); w.err != nil {
		return
	}
	in := &Entry{Row: a.Row, Met: a.Met}
	switch {
	case top == nil:
		w.announce(in, nil, a.Backdated)
		w.setLatest(nil, in)
	case top.Stamp == in.Stamp || top.sameAs(in):
		w.renew(top, in)
	default:
		w.addBeside(top, in, a.Backdated)
	}
}

// announce gives a new entry its times. Shown is what watchers have seen of its record until now.
func (w *Tx) announce(e, shown *Entry, backdated bool) {
	e.announced, e.before = e.From(), int64(e.Parent().GetSince())
	if !backdated {
		if e.before != 0 && (shown == nil || shown.From() != e.before) {
			parent, err := entrySince(w.tx, e.Key(), e.before)
			if w.check(err); parent == nil {
				w.Lacking = append(w.Lacking, e.Parent())
			}
		}
		if e.announced = max(w.tick(), min(e.From(), w.now)); shown != nil {
			e.before, e.announced = shown.From(), max(e.announced, shown.announced+1)
		}
	}
	if e.expiry = 0; e.ends() != Never {
		e.expiry = max(e.ends(), e.announced+1)
	}
}

// renew merges a version into the latest entry.
func (w *Tx) renew(top, in *Entry) {
	next := *top
	if in.Stamp.Compare(top.Stamp) > 0 {
		next.Row = in.Row
		switch expired := top.expiry != 0 && top.expiry <= w.Clock; {
		case expired && next.ends() > w.Clock:
			w.announce(&next, top, false)
		case expired:
		case next.ends() == Never:
			next.expiry = 0
		default:
			next.expiry = max(next.ends(), w.tick(), next.announced+1)
		}
	}
	if next.Keep = max(top.Keep, in.Keep); next.Stamp != top.Stamp || next.Keep != top.Keep {
		w.setLatest(top, &next)
	}
}

// addBeside takes in a version that belongs to another entry than the latest.
func (w *Tx) addBeside(top, in *Entry, backdated bool) {
	old, err := read(w.tx, keyOf(pastPrefix, in.entryKey()))
	if w.check(err); old != nil {
		if in.Stamp.Compare(old.Stamp) <= 0 {
			return
		}
		w.eachPastKey(old, -1, w.delete)
		in.Met = cmp.Or(old.Met, in.Met)
	}
	next := *top
	switch {
	case in.Stamp.Compare(top.Stamp) > 0:
		in.Keep, in.Met = max(in.Keep, top.Keep), 0
		w.announce(in, top, backdated)
		w.setLatest(top, in)
		w.meet(in, &next)
		if next.expiry >= in.announced {
			next.expiry = 0
		}
		w.eachPastKey(&next, 1, w.put)
		return
	case old != nil:
		in.announced, in.before = old.announced, old.before
	default:
		w.announce(in, nil, backdated)
	}
	if in.expiry != 0 && !w.ranOut(in, top) {
		in.expiry = 0
	}
	w.meet(top, in)
	w.eachPastKey(in, 1, w.put)
	// Watchers hear of it, and then of the latest again, so that the last that they hear is true.
	if told := max(in.announced, in.expiry); old == nil && !backdated && told >= top.announced {
		w.announce(&next, in, false)
		if next.announced = max(next.announced, told+1); next.expiry != 0 {
			next.expiry = max(next.expiry, told+2)
		}
		if top.Removal() && (in.Removal() || in.expiry != 0) {
			next.before = top.before // or it would no longer remove anything
		}
		w.setLatest(top, &next)
	}
}

// meet notes that an entry is in the past beside a higher one, if that did not replace it.
func (w *Tx) meet(higher, e *Entry) {
	if e.Met == 0 && (higher.Overwrites(e.Row) || higher.From() < e.From()) {
		e.Met = max(w.now, higher.last())
	}
	if record := e.Key(); e.Met != 0 {
		w.put(keyOf(forkPrefix, record[:]), nil)
	}
}

// ranOut reports whether an entry that has come late expired before the next one began.
func (w *Tx) ranOut(e, top *Entry) bool {
	record, next := e.Key(), top.From()
	w.check(scan(w.tx, keyOf(pastPrefix, record[:]), number(e.From()+1), func(id, _ []byte) bool {
		next = min(next, numberAt(id))
		return false
	}))
	return e.ends() <= next
}

// setLatest replaces a record's latest entry. Either may be nil.
func (w *Tx) setLatest(old, e *Entry) {
	if old != nil {
		w.eachLatestKey(old, -1, w.delete)
	}
	if e != nil {
		w.eachLatestKey(e, 1, w.put)
	}
}

// eachLatestKey and eachPastKey list all that the store holds for an entry, so that what is deleted
// is what was put. They add it to the totals, or with a sign of -1 take it off.
func (w *Tx) eachLatestKey(e *Entry, sign int64, do func(key, value []byte)) {
	value, err := e.encode()
	w.check(err)
	record := e.Key()
	do(keyOf(latestPrefix, record[:]), value)
	for _, key := range indexKeys(e.Row) {
		do(keyOf(latestKeyPrefix, key, record[:]), number(e.Head.ExpiresMs))
	}
	eachTimelineKey(e, true, do)
	if !e.Removal() && (e.expiry == 0 || e.expiry > w.Counted) {
		w.Records += sign
	}
}

func (w *Tx) eachPastKey(e *Entry, sign int64, do func(key, value []byte)) {
	value, err := e.encode()
	w.check(err)
	entry := e.entryKey()
	do(keyOf(pastPrefix, entry), value)
	for _, key := range indexKeys(e.Row) {
		do(keyOf(pastKeyPrefix, key, entry), nil)
	}
	eachTimelineKey(e, false, do)
	w.PastBytes += sign * int64(len(value)+pastOverhead)
}
