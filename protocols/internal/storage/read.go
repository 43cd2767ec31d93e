package storage

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// Scans run maxScans at a time, so that they leave a core for other work.
	maxScans        = 2
	maxWaitingScans = 1024
	// maxScanned bounds the rows that one scan looks at.
	maxScanned = 1 << 14
)

// Get reads one row.
func (s *Store) Get(k Key) (Row, bool, error) {
	r, found, err := s.view().row(k)
	if found {
		r.Pending = r.Pending.Without(s.cleared[r.Version()]...)
	}
	return r, found, err
}

// LiveRow is a row that is no tombstone, as a lookup needs it.
type LiveRow struct {
	Version
	Envelope        *signed.Envelope
	Pending, AtHome bool
}

// Lookup reads a page of the live rows at a place.
func (s *Store) Lookup(at overlays.ID, from Key) (copies []LiveRow, next []byte, err error) {
	v, size := s.view(), 0
	next, err = v.scan(overlays.Set{{Low: at, High: at}}, from, func(h Header) (bool, error) {
		if !h.Live() {
			return false, nil
		}
		envelope, err := h.envelope()
		copies, size = append(copies, LiveRow{Version: h.Version, Envelope: envelope, AtHome: h.IsHome()}), size+len(h.body)
		return size >= PageBytes, err
	})
	for i := 0; i < len(copies) && err == nil; i++ {
		var pending Places
		pending, err = v.pending(copies[i].Key)
		copies[i].Pending = len(pending.Without(s.cleared[copies[i].Version]...)) > 0
	}
	return copies, next, err
}

// WithPrefix reads the rows under a place or a row key, and reports whether it got all.
func (s *Store) WithPrefix(prefix []byte) (rows []Row, all bool, err error) {
	from, _ := Cursor(prefix)
	v, size := s.view(), 0
	next, err := v.scan(overlays.Set{{Low: from.Place(), High: from.Place()}}, from, func(h Header) (bool, error) {
		if !bytes.HasPrefix(h.Key[:], prefix) {
			return true, nil
		}
		r, err := h.Row()
		rows, size = append(rows, r), size+len(h.body)
		return size >= 2*PageBytes, err
	})
	for i := 0; i < len(rows) && err == nil; i++ {
		rows[i].Pending, err = v.pending(rows[i].Key())
	}
	return rows, !bytes.HasPrefix(next, prefix), err
}

// Query selects rows. Test runs off the event loop.
type Query struct {
	Within    overlays.Set
	LiveHomes bool // only the live rows at their home, which are found without decoding the rest
	Test      func(Row) bool
}

// Select reads rows until they fill room bytes, however far apart they are, and returns the
// key of the next one that the query selects. So with no room it finds where they start.
func (s *Store) Select(t *wire.Task, q Query, from Key, room int) (rows []Row, next []byte, err error) {
	err = Pages(from, func(from Key) ([]byte, error) {
		more, err := s.scan(t, q.Within, from, func(h Header) (bool, error) {
			if q.LiveHomes && (!h.Live() || !h.IsHome()) {
				return false, nil
			}
			r, err := h.Row()
			if selected := err == nil && q.Test(r); selected && room <= 0 {
				next = PackKeys(h.Key)
			} else if selected {
				rows, room = append(rows, r), room-r.Size()
			}
			return next != nil, err
		})
		if next != nil {
			return nil, err
		}
		return more, err
	})
	return rows, next, err
}

// Versions lists up to limit row versions within some places, from one key up to
// another. An empty to is the end.
func (s *Store) Versions(t *wire.Task, within overlays.Set, from Key, to []byte, limit int) (versions []Version, next []byte, err error) {
	return s.versions(t, within, from, to, limit, func(Header) bool { return true })
}

// HomeVersions is [Store.Versions] for the rows at their records' homes.
func (s *Store) HomeVersions(t *wire.Task, within overlays.Set, from Key, to []byte, limit int) (versions []Version, next []byte, err error) {
	return s.versions(t, within, from, to, limit, Header.IsHome)
}

func (s *Store) versions(t *wire.Task, within overlays.Set, from Key, to []byte, limit int, test func(Header) bool) (versions []Version, next []byte, err error) {
	past := func(key []byte) bool { return len(to) > 0 && bytes.Compare(key, to) >= 0 }
	next, err = s.scan(t, within, from, func(h Header) (bool, error) {
		if past(h.Key[:]) {
			return true, nil
		}
		if test(h) {
			versions = append(versions, h.Version)
		}
		return len(versions) == limit, nil
	})
	if past(next) {
		next = nil
	}
	return versions, next, err
}

// RaisePending makes the versions of the rows that have pending updates look a little higher.
// A peer that has the same version then fetches the row all the same, and so gets its updates.
func (s *Store) RaisePending(t *wire.Task, versions []Version) error {
	return s.read(t, func(v view) (err error) {
		for i := 0; i < len(versions) && err == nil; i++ {
			var pending Places
			pending, err = v.pending(versions[i].Key)
			versions[i].Stamp.tie += uint64(min(len(pending), 1))
		}
		return err
	})
}

// Wanted returns the keys of those versions, within some places, that would change
// this node's rows. A home wants even a lower version, whose keys may need tombstones.
func (s *Store) Wanted(t *wire.Task, within overlays.Set, versions []Version) (wanted []Key, err error) {
	if len(versions) == 0 {
		return nil, nil
	}
	err = s.read(t, func(v view) error {
		for _, theirs := range versions {
			mine, found, err := v.header(theirs.Key)
			if err != nil {
				return err
			}
			order := theirs.Stamp.Compare(mine.Stamp)
			if within.Contains(theirs.Key.Place()) && (!found || mine.keep <= v.now || order > 0 || order < 0 && mine.IsHome()) {
				wanted = append(wanted, theirs.Key)
			}
		}
		return nil
	})
	return wanted, err
}

// WantedRows is [Store.Wanted] for rows that are at hand.
func (s *Store) WantedRows(t *wire.Task, rows []Row) ([]Row, error) {
	versions := make([]Version, len(rows))
	for i, r := range rows {
		versions[i] = r.Version()
	}
	wanted, err := s.Wanted(t, overlays.Set{overlays.Everything()}, versions)
	slices.SortFunc(wanted, Key.Compare)
	return slices.DeleteFunc(rows, func(r Row) bool {
		_, found := slices.BinarySearchFunc(wanted, r.Key(), Key.Compare)
		return !found
	}), err
}

// EachPage reads the rows with some keys, and passes them on a message's worth at a time.
func (s *Store) EachPage(t *wire.Task, keys []Key, use func([]Row) error) (err error) {
	for len(keys) > 0 && err == nil {
		var rows []Row
		if rows, keys, err = s.Page(t, keys); err == nil && len(rows) > 0 {
			err = use(rows)
		}
	}
	return err
}

// Page reads the rows with some keys until a message is full, and returns the keys left.
func (s *Store) Page(t *wire.Task, keys []Key) (rows []Row, rest []Key, err error) {
	err = s.read(t, func(v view) error {
		for size := 0; len(keys) > 0 && size < PageBytes; keys = keys[1:] {
			if r, found, err := v.row(keys[0]); err != nil {
				return err
			} else if found {
				rows, size = append(rows, r), size+r.Size()
			}
		}
		return nil
	})
	for i, r := range rows {
		rows[i].Pending = r.Pending.Without(s.cleared[r.Version()]...)
	}
	return rows, keys, err
}

// Pending returns a page of the keys of the rows that have pending updates.
func (s *Store) Pending(t *wire.Task, from Key) (keys []Key, next []byte, err error) {
	err = s.read(t, func(v view) error {
		return v.Scan(store.Pending, from[:], nil, func(key, _ []byte) bool {
			if len(keys) == MaxList {
				next = bytes.Clone(key)
			} else if len(key) == KeyLen {
				keys = append(keys, Key(key))
			}
			return next == nil
		})
	})
	return keys, next, err
}

// read runs a long read off the event loop, when its turn comes.
func (s *Store) read(t *wire.Task, read func(view) error) (err error) {
	if s.scans.Tasks() >= maxScans+maxWaitingScans {
		return fmt.Errorf("%w: %d scans of the store are waiting", wire.ErrBusy, maxWaitingScans)
	}
	s.scans.Acquire(t)
	defer s.scans.Release()
	v := s.view()
	t.Work(func() { err = read(v) })
	return err
}

func (s *Store) scan(t *wire.Task, within overlays.Set, from Key, visit func(Header) (enough bool, err error)) (next []byte, err error) {
	err = s.read(t, func(v view) error {
		next, err = v.scan(within, from, visit)
		return err
	})
	return next, err
}

// scan visits the rows within some places, starting at a key, until visit says that it
// has enough. It returns the key to go on from, or nil at the end. Visit must not use
// the store.
func (v view) scan(within overlays.Set, from Key, visit func(Header) (enough bool, err error)) (next []byte, err error) {
	scanned, enough := 0, false
	for _, r := range within {
		if r.High.Compare(from.Place()) < 0 {
			continue
		}
		start := KeyOf(r.Low, overlays.ID{})
		if start.Compare(from) < 0 {
			start = from
		}
		var failed error
		err = v.Scan(store.Copies, start[:], After(r.High), func(key, value []byte) bool {
			if scanned++; enough || scanned > maxScanned {
				next = bytes.Clone(key)
				return false
			}
			var h Header
			if h, failed = HeaderFrom(key, value); failed == nil && h.keep > v.now {
				enough, failed = visit(h)
			}
			return failed == nil
		})
		if err = cmp.Or(err, failed); err != nil || next != nil {
			break
		}
	}
	return next, err
}
