package gnls

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/records"
)

const (
	idLen   = len(overlays.ID{})
	slotLen = 2 * idLen
	markLen = slotLen + 16
	// maxOwed bounds the places in a peer's list: many versions' worth of keys.
	maxOwed = 8192
)

var errMalformed = wire.Refuse("the GNLS message is malformed")

// Place returns where the copies under a key are kept.
func Place(scope string, key records.Key) overlays.ID { return hash(scope, key.String()) }

// hash hashes the parts, each after its length.
func hash(parts ...string) overlays.ID {
	buf := make([]byte, 0, 256)
	for _, part := range parts {
		buf = append(binary.AppendUvarint(buf, uint64(len(part))), part...)
	}
	return overlays.Hash(buf)
}

// slot is where one record's copy at one place is stored: the place, then the name.
type slot [slotLen]byte

func slotOf(place, name overlays.ID) (s slot) {
	copy(s[:], place[:])
	copy(s[idLen:], name[:])
	return s
}

// cursorFrom reads the slot at which a page starts. None means the first.
func cursorFrom(b []byte) (s slot, ok bool) {
	copy(s[:], b)
	return s, len(b) == 0 || len(b) == slotLen
}

func (s slot) place() overlays.ID { return overlays.ID(s[:idLen]) }
func (s slot) name() overlays.ID  { return overlays.ID(s[idLen:]) }

func (s slot) compare(other slot) int { return bytes.Compare(s[:], other[:]) }

// past returns the first store key after all those at a place, or nil if there is none.
func past(place overlays.ID) []byte {
	if place == overlays.Everything().High {
		return nil
	}
	s := slotOf(place.Next(), overlays.ID{})
	return s[:]
}

// stamp orders the versions of a record. The start of the signature breaks a
// tie, as between two sides of a partition.
type stamp struct{ version, tie uint64 }

func (a stamp) compare(b stamp) int {
	return cmp.Or(cmp.Compare(a.version, b.version), cmp.Compare(a.tie, b.tie))
}

func (a stamp) append(buf []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(buf, a.version), a.tie)
}

func stampFrom(b []byte) stamp {
	return stamp{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])}
}

// mark says which version a slot holds.
type mark struct {
	slot  slot
	stamp stamp
}

func packMarks(marks ...mark) []byte {
	buf := make([]byte, 0, len(marks)*markLen)
	for _, m := range marks {
		buf = m.stamp.append(append(buf, m.slot[:]...))
	}
	return buf
}

func marksFrom(b []byte) ([]mark, bool) {
	return unpack(b, markLen, maxMarks, func(b []byte) mark { return mark{slot(b), stampFrom(b[slotLen:])} })
}

func packSlots(slots []slot) []byte {
	buf := make([]byte, 0, len(slots)*slotLen)
	for _, s := range slots {
		buf = append(buf, s[:]...)
	}
	return buf
}

func slotsFrom(b []byte) ([]slot, bool) {
	return unpack(b, slotLen, maxMarks, func(b []byte) slot { return slot(b) })
}

func unpack[T any](b []byte, size, limit int, read func([]byte) T) ([]T, bool) {
	if len(b)%size != 0 || len(b)/size > limit {
		return nil, false
	}
	items := make([]T, 0, len(b)/size)
	for item := range slices.Chunk(b, size) {
		items = append(items, read(item))
	}
	return items, true
}

// places is a set of places, in order. Its methods leave it as it is.
type places []overlays.ID

func placesOf(ids ...overlays.ID) places {
	slices.SortFunc(ids, overlays.ID.Compare)
	return slices.Compact(ids)
}

func placesFrom(b []byte) (places, bool) {
	ids, ok := unpack(b, idLen, maxOwed, func(b []byte) overlays.ID { return overlays.ID(b) })
	return placesOf(ids...), ok
}

func (p places) pack() []byte {
	var buf []byte
	for _, id := range p {
		buf = append(buf, id[:]...)
	}
	return buf
}

func (p places) has(id overlays.ID) bool {
	_, ok := slices.BinarySearchFunc(p, id, overlays.ID.Compare)
	return ok
}

func (p places) with(other places) places {
	if len(other) == 0 {
		return p
	}
	return placesOf(slices.Concat(p, other)...)
}

func (p places) without(other places) places {
	if !slices.ContainsFunc(p, other.has) {
		return p
	}
	return slices.DeleteFunc(slices.Clone(p), other.has)
}

func covers(s, part overlays.Set) bool { return len(part.Minus(s)) == 0 }
