package storage

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// The lengths of an encoded ID, Key and Version.
const (
	IDLen      = len(overlays.ID{})
	KeyLen     = 2 * IDLen
	VersionLen = KeyLen + 16
)

const (
	// MaxList bounds a list of keys or versions, in a message or from a scan.
	MaxList = 2048
	// maxPlaces bounds a list of places, with room for 32 versions of 256 keys.
	maxPlaces = 8192
)

// Hash hashes the parts, each after its length.
func Hash(parts ...string) overlays.ID {
	buf := make([]byte, 0, 256)
	for _, part := range parts {
		buf = append(binary.AppendUvarint(buf, uint64(len(part))), part...)
	}
	return overlays.Hash(buf)
}

// Key is a row key: a place, and then the name of the record that is stored there.
type Key [KeyLen]byte

// KeyOf returns the key of a record's row at a place.
func KeyOf(place, name overlays.ID) (k Key) {
	copy(k[:], place[:])
	copy(k[IDLen:], name[:])
	return k
}

func (k Key) Place() overlays.ID    { return overlays.ID(k[:IDLen]) }
func (k Key) Name() overlays.ID     { return overlays.ID(k[IDLen:]) }
func (k Key) Compare(other Key) int { return bytes.Compare(k[:], other[:]) }

// After returns the first row key after all those at a place, or nil if there is none.
func After(place overlays.ID) []byte {
	if place == overlays.Everything().High {
		return nil
	}
	k := KeyOf(place.Next(), overlays.ID{})
	return k[:]
}

// Cursor reads the row key at which a page starts. An empty one means the first page.
func Cursor(b []byte) (k Key, ok bool) {
	copy(k[:], b)
	return k, len(b) == 0 || len(b) == KeyLen
}

// Pages calls page for one page after another, until it returns no next cursor. A
// cursor may come from a peer, so one that does not move forward is an error.
func Pages(from Key, page func(from Key) (next []byte, err error)) error {
	for {
		next, err := page(from)
		if err != nil || len(next) == 0 {
			return err
		}
		if len(next) != KeyLen || Key(next).Compare(from) <= 0 {
			return wire.Refuse("the cursor of a page is malformed")
		}
		from = Key(next)
	}
}

// Stamp orders the versions of a record. Two sides of a partition may pick the same
// number, so the start of the signature breaks a tie.
type Stamp struct{ Number, tie uint64 }

func (a Stamp) Compare(b Stamp) int {
	return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.tie, b.tie))
}

func (a Stamp) append(buf []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(buf, a.Number), a.tie)
}

func stampFrom(b []byte) Stamp {
	return Stamp{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])}
}

// Version is a row version: it says which version of its record a row holds.
type Version struct {
	Key   Key
	Stamp Stamp
}

// Ahead keeps those of mine that theirs lacks, or has a lower version of.
func Ahead(mine, theirs []Version) []Version {
	stamps := make(map[Key]Stamp, len(theirs))
	for _, v := range theirs {
		stamps[v.Key] = v.Stamp
	}
	return slices.DeleteFunc(mine, func(v Version) bool { return v.Stamp.Compare(stamps[v.Key]) <= 0 })
}

func KeysOf(versions []Version) (keys []Key) {
	for _, v := range versions {
		keys = append(keys, v.Key)
	}
	return keys
}

// PackVersions, PackKeys and [Places.Pack] concatenate a list for a message. The
// functions that read such a list report false if it is malformed or too long.
func PackVersions(versions ...Version) []byte {
	buf := make([]byte, 0, len(versions)*VersionLen)
	for _, v := range versions {
		buf = v.Stamp.append(append(buf, v.Key[:]...))
	}
	return buf
}

func PackKeys(keys ...Key) (buf []byte) {
	for _, k := range keys {
		buf = append(buf, k[:]...)
	}
	return buf
}

func VersionsFrom(b []byte) ([]Version, bool) {
	return unpack(b, VersionLen, MaxList, func(b []byte) Version { return Version{Key(b), stampFrom(b[KeyLen:])} })
}

func KeysFrom(b []byte) ([]Key, bool) {
	return unpack(b, KeyLen, MaxList, func(b []byte) Key { return Key(b) })
}

func PlacesFrom(b []byte) (Places, bool) {
	ids, ok := unpack(b, IDLen, maxPlaces, func(b []byte) overlays.ID { return overlays.ID(b) })
	return placesOf(ids), ok
}

func unpack[T any](b []byte, size, limit int, read func([]byte) T) (items []T, ok bool) {
	if len(b)%size != 0 || len(b)/size > limit {
		return nil, false
	}
	for item := range slices.Chunk(b, size) {
		items = append(items, read(item))
	}
	return items, true
}

// Places is a sorted set of places. Its methods never change it.
type Places []overlays.ID

func placesOf(ids []overlays.ID) Places {
	slices.SortFunc(ids, overlays.ID.Compare)
	return slices.Compact(ids)
}

func (p Places) Pack() (buf []byte) {
	for _, id := range p {
		buf = append(buf, id[:]...)
	}
	return buf
}

func (p Places) Has(id overlays.ID) bool {
	_, ok := slices.BinarySearchFunc(p, id, overlays.ID.Compare)
	return ok
}

func (p Places) With(ids ...overlays.ID) Places {
	if !slices.ContainsFunc(ids, func(id overlays.ID) bool { return !p.Has(id) }) {
		return p
	}
	return placesOf(slices.Concat(p, ids))
}

func (p Places) Without(ids ...overlays.ID) Places {
	if len(p) == 0 || len(ids) == 0 {
		return p
	}
	return slices.DeleteFunc(slices.Clone(p), placesOf(slices.Clone(ids)).Has)
}
