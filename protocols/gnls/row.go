package gnls

import (
	"encoding/binary"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/overlays"
)

// The disk format. In store.Copies a slot maps to
//
//	flags (1) | stamp (16) | keep (8) | spare place (20, if flagged) | Envelope
//
// so that lookups, digests and sweeps need not read the record. In store.Pending
// a slot maps to the places that its copy owes.
const (
	flagLive = 1 << iota
	flagHome
	flagSpare

	rowHeadLen = 1 + 16 + 8
)

// row is a stored copy, read no further than its fixed part. One from a scan is
// valid only during the visit.
type row struct {
	mark
	flags       byte
	keep        int64
	spare, body []byte
}

func rowFrom(key, value []byte) (row, error) {
	head := rowHeadLen
	if len(value) > 0 && value[0]&flagSpare != 0 {
		head += idLen
	}
	if len(key) != slotLen || len(value) < head {
		return row{}, fmt.Errorf("%w: the copy in slot %x is cut short", store.ErrDamaged, key)
	}
	return row{
		mark:  mark{slot(key), stampFrom(value[1:])},
		flags: value[0],
		keep:  int64(binary.BigEndian.Uint64(value[17:])),
		spare: value[rowHeadLen:head],
		body:  value[head:],
	}, nil
}

func (r row) is(flags byte) bool { return r.flags&flags == flags }

func (r row) envelope() (*signed.Envelope, error) {
	e := new(signed.Envelope)
	if err := proto.Unmarshal(r.body, e); err != nil {
		return nil, r.damaged(err)
	}
	return e, nil
}

// entry reads the whole copy, but not what it owes.
func (r row) entry() (entry, error) {
	envelope, err := r.envelope()
	if err != nil {
		return entry{}, err
	}
	rec, err := recordFrom(envelope)
	if err != nil {
		return entry{}, r.damaged(err)
	}
	spare, _ := placesFrom(r.spare)
	return entry{record: rec, place: r.slot.place(), keep: r.keep, spare: spare}, nil
}

func (r row) damaged(cause error) error {
	return fmt.Errorf("%w: the copy in slot %x: %s", store.ErrDamaged, r.slot, cause.Error())
}

func (e entry) encode() ([]byte, error) {
	buf := make([]byte, 1, e.size())
	if e.live() {
		buf[0] |= flagLive
	}
	if e.atHome() {
		buf[0] |= flagHome
	}
	if len(e.spare) > 0 {
		buf[0] |= flagSpare
	}
	buf = append(binary.BigEndian.AppendUint64(e.stamp.append(buf), uint64(e.keep)), e.spare.pack()...)
	return proto.MarshalOptions{}.MarshalAppend(buf, e.Envelope)
}

// view reads copies as they stand at one time. A copy past its keep time is as
// good as swept. It may be used beside the owner.
type view struct {
	store.Reader
	now int64
}

// row returns a slot's row even if it is past its keep time.
func (v view) row(s slot) (r row, found bool, err error) {
	value, err := v.Get(store.Copies, s[:])
	if value == nil || err != nil {
		return row{}, false, err
	}
	r, err = rowFrom(s[:], value)
	return r, err == nil, err
}

func (v view) entry(s slot) (e entry, found bool, err error) {
	r, found, err := v.row(s)
	if !found || r.keep <= v.now {
		return entry{}, false, err
	}
	e, err = v.complete(r)
	return e, err == nil, err
}

func (v view) complete(r row) (entry, error) {
	e, err := r.entry()
	if err == nil {
		e.owed, err = v.owed(r.slot)
	}
	return e, err
}

func (v view) owed(s slot) (places, error) {
	value, err := v.Get(store.Pending, s[:])
	owed, _ := placesFrom(value[:min(len(value), maxOwed*idLen)])
	return owed, err
}

// wants reports whether another node's copy would change this node's. A home
// wants even a lower version, whose keys may need tombstones.
func (v view) wants(m mark) (bool, error) {
	r, found, err := v.row(m.slot)
	if !found || r.keep <= v.now {
		return true, err
	}
	order := m.stamp.compare(r.stamp)
	return order > 0 || order < 0 && r.is(flagHome), nil
}

// page reads the copies in slots until a message is full, and returns the slots left.
func (v view) page(slots []slot) (entries []entry, rest []slot, err error) {
	for size := 0; len(slots) > 0 && size < pageBytes; slots = slots[1:] {
		e, found, err := v.entry(slots[0])
		if err != nil {
			return nil, nil, err
		}
		if found {
			entries, size = append(entries, e), size+e.size()
		}
	}
	return entries, slots, nil
}

// maxRows bounds the rows that one scan looks at.
const maxRows = 1 << 14

// scan visits the rows within a set of places, starting at a slot, until visit
// says that it has enough. It returns the slot to go on from, or nil at the end.
// Visit must not use the store.
func (v view) scan(within overlays.Set, from slot, visit func(row) (enough bool, err error)) (next []byte, err error) {
	rows, enough := 0, false
	for _, r := range within {
		if r.High.Compare(from.place()) < 0 {
			continue
		}
		start := slotOf(r.Low, overlays.ID{})
		if start.compare(from) < 0 {
			start = from
		}
		var failed error
		err = v.Scan(store.Copies, start[:], past(r.High), func(key, value []byte) bool {
			if rows++; enough || rows > maxRows {
				next = append([]byte(nil), key...)
				return false
			}
			var found row
			if found, failed = rowFrom(key, value); failed == nil && found.keep > v.now {
				enough, failed = visit(found)
			}
			return failed == nil
		})
		if err == nil {
			err = failed
		}
		if err != nil || next != nil {
			break
		}
	}
	return next, err
}

// marks lists up to limit marks within a set of places, from one slot up to
// another, or to the end if that is nil.
func (v view) marks(within overlays.Set, from slot, to []byte, limit int) (marks []mark, next []byte, err error) {
	ended := func(s slot) bool { return to != nil && s.compare(slot(to)) >= 0 }
	next, err = v.scan(within, from, func(r row) (bool, error) {
		if ended(r.slot) {
			return true, nil
		}
		marks = append(marks, r.mark)
		return len(marks) == limit, nil
	})
	if next != nil && ended(slot(next)) {
		next = nil
	}
	return marks, next, err
}

func only(place overlays.ID) overlays.Set { return overlays.Set{{Low: place, High: place}} }

func everywhere() overlays.Set { return overlays.Set{overlays.Everything()} }
