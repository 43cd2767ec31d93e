package index

import (
	"cmp"
	"errors"
	"math"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// Never is the end of what has none.
const Never = math.MaxInt64

// Entry is one state of a record: a version and all its renewals, of which Row is the last.
type Entry struct {
	storage.Row
	// Met is when a mirror first had it beside a higher version that was written without knowledge of it, or 0.
	Met int64
	// announced is when watchers are told of it. That is later again if it comes back, as when a
	// renewal arrives after it had expired.
	announced int64
	// expiry is when watchers are told that it has expired, or 0 if they never are.
	expiry int64
	// before is the Since of the entry that watchers saw before it, or 0.
	before int64
}

// On disk an entry is stamp (16) | keep | met | announced | expiry | before (8 each) | Envelope.
const (
	stampLen  = storage.VersionLen - storage.KeyLen
	headerLen = stampLen + 5*8
	// An entryID is an entry's Since, and a hash of its content for the rare two that have the same.
	entryIDLen  = 16
	entryKeyLen = storage.KeyLen + entryIDLen
)

// From returns the number of the entry's first version, which is the time of that write.
func (e *Entry) From() int64 { return int64(e.Since()) }

func (e *Entry) last() int64 { return int64(e.Head.Version) }

// ends returns when the entry expires.
func (e *Entry) ends() int64 { return micros(cmp.Or(e.Head.ExpiresMs, storage.Forever)) }

func micros(ms int64) int64 {
	if ms > Never/1000 {
		return Never
	}
	return max(ms, 0) * 1000
}

func (e *Entry) entryKey() []byte {
	record := e.Key()
	return append(append(record[:], number(e.Since())...), number(e.Content())...)
}

func (e *Entry) sameAs(other *Entry) bool {
	return e.Since() == other.Since() && e.Content() == other.Content()
}

func (e *Entry) encode() ([]byte, error) {
	buf := append(make([]byte, 0, headerLen+e.Size()), storage.PackVersions(e.Version())[storage.KeyLen:]...)
	for _, n := range []int64{e.Keep, e.Met, e.announced, e.expiry, e.before} {
		buf = append(buf, number(n)...)
	}
	return proto.MarshalOptions{}.MarshalAppend(buf, e.Envelope)
}

func decode(value []byte) (*Entry, error) {
	envelope := new(signed.Envelope)
	if len(value) < headerLen || proto.Unmarshal(value[headerLen:], envelope) != nil {
		return nil, damaged(errors.New("an entry of the mirror is malformed"))
	}
	r, err := signed.Parse(envelope)
	if err != nil {
		return nil, damaged(err)
	}
	field := func(i int) int64 { return numberAt(value[stampLen+8*i:]) }
	e := &Entry{Row: storage.AtHome(r), Met: field(1), announced: field(2), expiry: field(3), before: field(4)}
	e.Keep = field(0)
	return e, nil
}

// keepOf reads only the keep time of an encoded entry, in milliseconds.
func keepOf(value []byte) int64 {
	if len(value) < headerLen {
		return 0
	}
	return numberAt(value[stampLen:])
}

// The functions that read an entry return nil if there is none.

func read(r store.Reader, key []byte) (*Entry, error) {
	value, err := r.Get(table, key)
	if value == nil || err != nil {
		return nil, err
	}
	return decode(value)
}

func latest(r store.Reader, record storage.Key) (*Entry, error) {
	return read(r, keyOf(latestPrefix, record[:]))
}

// entrySince reads a record's entry that began with a version. An entry only moves to the past
// between two reads, so the latest is read first.
func entrySince(r store.Reader, record storage.Key, since int64) (e *Entry, err error) {
	if e, err = latest(r, record); e == nil || e.From() == since {
		return e, err
	}
	e = nil
	failed := scan(r, keyOf(pastPrefix, record[:], number(since)), nil, func(_, value []byte) bool {
		e, err = decode(value)
		return false
	})
	return e, cmp.Or(err, failed)
}

// entryAt reads the entry with an entry key.
func entryAt(r store.Reader, key []byte) (*Entry, error) {
	if e, err := latest(r, storage.Key(key)); e == nil || string(e.entryKey()) == string(key) {
		return e, err
	}
	return read(r, keyOf(pastPrefix, key))
}
