package gnls

import (
	"cmp"
	"encoding/binary"
	"math"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/records"
)

// forever is the keep time of what never expires.
const forever = math.MaxInt64

// record is a signed version with its places worked out.
type record struct {
	signed.Record
	name, home overlays.ID
	keys       places
	stamp      stamp
	read       *records.Record // left by the check of an answer, to save reading it again
}

// open returns the record as users see it. They may change it, so no two get the same.
func (r record) open() (records.Record, error) {
	if r.read == nil || r.read.Keys == nil {
		return r.Open()
	}
	read := *r.read
	*r.read = records.Record{}
	return read, nil
}

func recordOf(r signed.Record) record {
	head := r.Head
	keys := make([]overlays.ID, len(head.Keys))
	for i, key := range head.Keys {
		keys[i] = hash(head.Scope, key)
	}
	return record{
		Record: r,
		name:   hash(string(head.Publisher), head.Scope, head.Source, head.Id),
		home:   hash(head.Scope, head.Id), // a key's place, if the id is a key
		keys:   placesOf(keys...),
		stamp:  stamp{head.Version, binary.BigEndian.Uint64(r.Envelope.Signature)},
	}
}

func recordFrom(e *signed.Envelope) (record, error) {
	r, err := signed.Parse(e)
	if err != nil {
		return record{}, wire.Refuse(err.Error())
	}
	return recordOf(r), nil
}

// entry is a [Copy], read.
type entry struct {
	record
	place overlays.ID
	keep  int64
	spare places // none or one
	// owed lists places that must be told of this version. A home owes its
	// record's other places. Any other copy owes only the home, if it is in doubt.
	owed places
}

// entryOf returns a new version's copy at its home.
func entryOf(r record) entry {
	return entry{record: r, place: r.home, keep: cmp.Or(r.Head.ExpiresMs, forever)}
}

func entryFrom(c *Copy) (entry, error) {
	r, err := recordFrom(c.GetRecord())
	if err != nil {
		return entry{}, err
	}
	at, okPlace := overlays.IDFrom(c.Place)
	spare, okSpare := placesFrom(c.Spare)
	owed, okOwed := placesFrom(c.Owed)
	e := entry{record: r, place: at, keep: cmp.Or(c.KeepMs, forever), spare: spare, owed: owed}
	if !okPlace || !okSpare || !okOwed || len(spare) > 1 || e.belongs() && !e.Full() {
		return entry{}, errMalformed
	}
	if !e.Removal() {
		e.keep = max(e.keep, entryOf(r).keep)
	}
	return e, nil
}

func entriesFrom(copies []*Copy) ([]entry, error) {
	entries := make([]entry, len(copies))
	for i, c := range copies {
		var err error
		if entries[i], err = entryFrom(c); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

func (e entry) copy() *Copy {
	c := &Copy{Place: e.place.Bytes(), Record: e.Envelope, Spare: e.spare.pack(), Owed: e.owed.pack()}
	if e.keep != forever {
		c.KeepMs = e.keep
	}
	return c
}

// size is about what the entry takes in a message.
func (e entry) size() int {
	return len(e.Envelope.Head) + len(e.Envelope.Attrs) + idLen*len(e.owed) + 160
}

func (e entry) slot() slot { return slotOf(e.place, e.name) }
func (e entry) mark() mark { return mark{e.slot(), e.stamp} }

func (e entry) atHome() bool { return e.place == e.home }

// targets returns every place where this version belongs.
func (e entry) targets() places { return e.keys.with(places{e.home}).with(e.spare) }

func (e entry) belongs() bool { return e.atHome() || e.keys.has(e.place) || e.spare.has(e.place) }

// live reports whether the entry is a copy of a record, not a tombstone.
func (e entry) live() bool { return e.belongs() && !e.Removal() }

// at returns the same version's copy, or tombstone, for another place.
func (e entry) at(place overlays.ID) entry {
	e.place, e.owed = place, nil
	if !e.belongs() {
		e.Record = e.Stripped()
	}
	return e
}

// doubted returns the entry owing whatever it takes to settle whether it is
// current, and to restore its other copies if it is.
func (e entry) doubted() entry {
	switch {
	case e.atHome():
		e.owed = e.owed.with(e.targets()).without(places{e.home})
	case e.Full():
		e.owed = places{e.home}
	}
	return e
}

// merge returns what a slot that holds e holds once it has seen other.
func (e entry) merge(other entry) entry {
	high, low := e, other
	order := e.stamp.compare(other.stamp)
	if order < 0 {
		high, low = other, e
	}
	high.keep = max(high.keep, low.keep)
	if len(high.spare) == 0 && high.Full() {
		high.spare = low.spare
	}
	switch {
	case order == 0:
		high.owed = high.owed.with(low.owed)
	case high.atHome():
		// Wherever the lower version went must learn of the higher.
		high.owed = high.owed.with(low.owed).with(low.targets()).without(places{high.home})
	}
	return high
}
