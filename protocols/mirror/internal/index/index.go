// Package index is a mirror's store: the latest version of every record, the versions before it,
// and the indexes on both. It knows nothing of other nodes, and every method reads or writes the
// disk, so none may run on the event loop.
//
// All times are Unix microseconds, as the numbers of versions are.
package index

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

// The disk format. A mirror has a store of its own, and uses one table of it. The first byte of
// a key says what it holds. A record is its home and name, and an entry is a record and an entryID.
const (
	table = store.Copies

	totalsKey    = 'n' // → Totals
	noteKey      = 'o' // → bytes that belong to package mirror
	latestPrefix = 'c' // record → its entry with the highest version
	pastPrefix   = 'p' // entry → every other entry
	// Index keys are as [indexKey] spells them.
	latestKeyPrefix = 'k' // index key, record → when it expires, in milliseconds
	pastKeyPrefix   = 'h' // index key, entry → nothing
	timelinePrefix  = 't' // time, entry → see timeline.go
	forkPrefix      = 'f' // record → nothing; it may have a lost edit
)

// Index reads and writes a mirror's store.
type Index struct{ store.Store }

// Totals is what an index knows of itself.
type Totals struct {
	// Records counts those that had not been removed, and had not expired by Counted.
	Records, Counted int64
	// PastBytes is about what the entries take that are not their record's latest.
	PastBytes int64
	// Horizon is when the history begins, as far as the index has dropped any.
	Horizon int64
	// Clock is a time up to which the timeline gets no new change. It never goes back.
	Clock int64
}

// Load reads the totals and the caller's note. Both are zero in a new store.
func (x Index) Load() (totals Totals, note []byte, err error) {
	data, err := x.Get(table, []byte{totalsKey})
	if data == nil || err != nil {
		return totals, nil, err
	}
	if _, err := binary.Decode(data, binary.BigEndian, &totals); err != nil {
		return totals, nil, damaged(err)
	}
	note, err = x.Get(table, []byte{noteKey})
	return totals, note, err
}

// Empty reports whether a mirror's store has no record.
func Empty(st store.Store) (empty bool, err error) {
	empty = true
	err = scan(st, []byte{latestPrefix}, nil, func(_, _ []byte) bool {
		empty = false
		return false
	})
	return empty, err
}

func damaged(cause error) error { return fmt.Errorf("%w: %s", store.ErrDamaged, cause.Error()) }

func keyOf(prefix byte, parts ...[]byte) []byte {
	return slices.Concat(append([][]byte{{prefix}}, parts...)...)
}

func number[T int64 | uint64](n T) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func numberAt(b []byte) int64 { return int64(binary.BigEndian.Uint64(b)) }

// scan visits the keys that have a prefix, from the prefix and then from on. Visit sees them without the prefix.
func scan(r store.Reader, prefix, from []byte, visit func(rest, value []byte) bool) error {
	return r.Scan(table, slices.Concat(prefix, from), nil, func(key, value []byte) bool {
		rest, ok := bytes.CutPrefix(key, prefix)
		return ok && visit(rest, value)
	})
}

// indexKey spells a key so that related ones lie together: addresses in their order, and names
// under their parents. It ends in a zero byte, which no scope or key has.
func indexKey(scope string, key records.Key) []byte {
	value := key.Value()
	switch key.Type() {
	case records.IP:
		addr, _ := netip.ParseAddr(value) // a Key is valid
		value = fmt.Sprintf("%x", addr.AsSlice())
	case records.DNS:
		labels := strings.Split(value, ".")
		slices.Reverse(labels)
		value = strings.Join(labels, ".")
	}
	return []byte(string(key.Type()) + "\x00" + scope + "\x00" + value + "\x00")
}

func indexKeys(r storage.Row) (all [][]byte) {
	keys, _ := r.Keys() // they were checked with the signature
	for _, key := range keys {
		all = append(all, indexKey(r.Head.Scope, key))
	}
	return all
}
