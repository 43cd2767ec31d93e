package index

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

// maxHolders bounds the records that one page of a lookup names.
const maxHolders = 512

// Latest reads a record's highest version. It reports false if there is none, or if a home would
// have deleted it by now.
func (x Index) Latest(record storage.Key, now int64) (storage.Row, bool, error) {
	e, err := latest(x, record)
	if e == nil || micros(e.Keep) <= now {
		return storage.Row{}, false, err
	}
	return e.Row, true, nil
}

// live reads a value of the index of latest keys.
func live(value []byte, now int64) bool { return numberAt(value) == 0 || micros(numberAt(value)) > now }

// Lookup reads a page of the records that hold a key, and returns the record to go on from.
func (x Index) Lookup(scope string, key records.Key, from storage.Key, now int64) (rows []storage.Row, next []byte, err error) {
	var holders []storage.Key
	err = scan(x, keyOf(latestKeyPrefix, indexKey(scope, key)), from[:], func(record, value []byte) bool {
		if len(holders) == maxHolders {
			next = bytes.Clone(record)
		} else if live(value, now) {
			holders = append(holders, storage.Key(record))
		}
		return next == nil
	})
	for i, size := 0, 0; i < len(holders) && err == nil; i++ {
		if size >= storage.PageBytes {
			return rows, holders[i][:], nil
		}
		var e *Entry
		// It may have changed since the index was read.
		if e, err = latest(x, holders[i]); e != nil && slices.Contains(e.Head.Keys, key.String()) {
			rows, size = append(rows, e.Row), size+e.Size()
		}
	}
	return rows, next, err
}

// HasBelow reports whether a record that passes a test holds a name under a DNS name, or a longer
// number that starts with a phone number. After many that fail the test, it says that one does.
func (x Index) HasBelow(scope string, key records.Key, now int64, test func(storage.Row) bool) (bool, error) {
	prefix, from := indexKey(scope, key), []byte{1}
	if prefix = prefix[:len(prefix)-1]; key.Type() == records.DNS {
		prefix = append(prefix, '.')
	}
	var holders []storage.Key
	err := scan(x, keyOf(latestKeyPrefix, prefix), from, func(rest, value []byte) bool {
		if live(value, now) {
			holders = append(holders, storage.Key(rest[len(rest)-storage.KeyLen:]))
		}
		return len(holders) < maxHolders
	})
	for i := 0; i < len(holders) && err == nil; i++ {
		var e *Entry
		if e, err = latest(x, holders[i]); e != nil && test(e.Row) {
			return true, nil
		}
	}
	return len(holders) == maxHolders, err
}

// eachLatest visits the encoded latest entries whose home is within some places, from a record on.
// It returns the record at which visit stopped, or nil at the end.
func (x Index) eachLatest(within overlays.Set, from storage.Key, now int64, visit func(record storage.Key, value []byte) (goOn bool)) (next []byte, err error) {
	for _, part := range within {
		start := storage.KeyOf(part.Low, overlays.ID{})
		if start.Compare(from) < 0 {
			start = from
		}
		err = scan(x, []byte{latestPrefix}, start[:], func(key, value []byte) bool {
			record := storage.Key(key)
			if !part.Contains(record.Place()) {
				return false
			}
			if micros(keepOf(value)) > now && !visit(record, value) {
				next = record[:]
			}
			return next == nil
		})
		if err != nil || next != nil {
			break
		}
	}
	return next, err
}

// Select reads a page of the latest versions that pass a test, removals too, of the records whose
// home is within some places. A page may be empty and still have a next.
func (x Index) Select(within overlays.Set, from storage.Key, now int64, test func(storage.Row) bool) (rows []storage.Row, next []byte, err error) {
	scanned, size := 0, 0
	var failed error
	next, err = x.eachLatest(within, from, now, func(_ storage.Key, value []byte) bool {
		if scanned++; scanned > 4*maxScanned || size >= storage.PageBytes {
			return false
		}
		var e *Entry
		if e, failed = decode(value); failed == nil && test(e.Row) {
			rows, size = append(rows, e.Row), size+e.Size()
		}
		return failed == nil
	})
	return rows, next, cmp.Or(err, failed)
}

// Versions lists up to limit row versions, packed as a home packs its own.
func (x Index) Versions(within overlays.Set, from storage.Key, now int64, limit int) (versions [][]byte, next []byte, err error) {
	next, err = x.eachLatest(within, from, now, func(record storage.Key, value []byte) bool {
		if len(versions) == limit {
			return false
		}
		versions = append(versions, append(record[:], value[:stampLen]...))
		return true
	})
	return versions, next, err
}
