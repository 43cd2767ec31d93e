package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// entriesPerCommit bounds the heap that dirty pages take, about 8 KiB an entry.
const entriesPerCommit = 2048

// base is the tables, in a bbolt file with one bucket for each. A value ends in
// a CRC-32C of its key and itself. A bucket's sequence number is the sum of
// these checksums, which shows up an entry that has gone missing.
type base struct{ db *bbolt.DB }

func createBase(path string) error {
	db, err := bbolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		for t := range tables {
			if _, err := tx.CreateBucket([]byte{byte(t)}); err != nil {
				return err
			}
		}
		return nil
	})
	return errors.Join(err, (&base{db}).settle(), db.Close())
}

func openBase(path string) (*base, error) {
	// Checking apart, read-only, leaves a damaged file untouched and a sound
	// one's pages out of this process's memory.
	if err := checkBase(path); err != nil {
		return nil, err
	}
	db, err := openRoomy(path, bbolt.Options{Timeout: time.Second, NoStatistics: true, FreelistType: bbolt.FreelistMapType})
	if err != nil {
		return nil, err
	}
	db.AllocSize = 1 << 20
	return &base{db}, nil
}

// openRoomy maps far more than the file. Reads then need not wait for a new map as
// it grows, and a damaged offset faults instead of reading other memory.
func openRoomy(path string, options bbolt.Options) (*bbolt.DB, error) {
	if runtime.GOOS != "windows" { // Windows would make the file that large
		options.InitialMmapSize = min(8<<30, math.MaxInt/8)
	}
	db, err := bbolt.Open(path, 0o600, &options)
	if errors.Is(err, syscall.ENOMEM) {
		options.InitialMmapSize = 0
		return bbolt.Open(path, 0o600, &options)
	}
	return db, err
}

func checkBase(path string) (err error) {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.Size() == 0 {
		return fmt.Errorf("%w: the tables' file is empty", ErrDamaged)
	}
	defer catch(&err, debug.SetPanicOnFault(true))
	db, err := openRoomy(path, bbolt.Options{ReadOnly: true, PreLoadFreelist: true, Timeout: time.Second})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return errors.New("another process has it open")
	case errors.As(err, new(*fs.PathError)), errors.As(err, new(syscall.Errno)):
		return err
	case err != nil:
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	defer func() { _ = db.Close() }()
	return db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return fmt.Errorf("%w: the tables' file is cut short", ErrDamaged)
		}
		if err := checkPageLengths(tx); err != nil {
			return err
		}
		return checkTables(tx)
	})
}

// checkPageLengths comes before bbolt's own check, which believes a page's
// length and takes memory in proportion.
func checkPageLengths(tx *bbolt.Tx) error {
	const headers = 2
	pages := int(tx.Size() / int64(tx.DB().Info().PageSize))
	for id := headers; id < pages; id++ {
		page, err := tx.Page(id)
		if err != nil {
			return err
		}
		if page.Type == "free" {
			continue
		}
		if page.OverflowCount < 0 || page.OverflowCount >= pages-id {
			return fmt.Errorf("%w: page %d runs past the end of the tables", ErrDamaged, id)
		}
		id += page.OverflowCount
	}
	return nil
}

func checkTables(tx *bbolt.Tx) (err error) {
	for t := range tables {
		var sum uint64
		c, seeker := reading{tx}.seek(t, nil), bucket(tx, t).Cursor()
		for ; c.key != nil; c.next() {
			sum += uint64(c.sum)
			// Only a seek reads the keys of branch pages. bbolt's own check does too, but
			// on a goroutine where a fault would end the process.
			if found, _ := seeker.Seek(c.key); !bytes.Equal(found, c.key) {
				return fmt.Errorf("%w: an entry of table %d cannot be found by its key", ErrDamaged, t)
			}
		}
		if c.err != nil {
			return c.err
		}
		if sum != bucket(tx, t).Sequence() {
			return fmt.Errorf("%w: entries are missing from table %d", ErrDamaged, t)
		}
	}
	for problem := range tx.Check() {
		err = fmt.Errorf("%w: %.200s", ErrDamaged, problem.Error())
	}
	return err
}

// catch turns bbolt's way of meeting a bad page, a panic or a fault in the
// mapped file, into an error.
func catch(err *error, panicOnFault bool) {
	debug.SetPanicOnFault(panicOnFault)
	if r := recover(); r != nil {
		*err = fmt.Errorf("%w: a page cannot be read (%v)", ErrDamaged, r)
	}
}

func bucket(tx *bbolt.Tx, t Table) *bbolt.Bucket { return tx.Bucket([]byte{byte(t)}) }

func (b *base) close() error { return b.db.Close() }

// absorb writes recent into the tables, in several commits.
func (b *base) absorb(recent *snapshot) (err error) {
	defer catch(&err, debug.SetPanicOnFault(true))
	for t := range tables {
		var group []*entry
		commit := func() bool {
			err = b.db.Update(func(tx *bbolt.Tx) error { return write(bucket(tx, t), group) })
			group = group[:0]
			return err == nil
		}
		ok := recent[t].walk(nil, func(e *entry) bool {
			group = append(group, e)
			return len(group) < entriesPerCommit || commit()
		})
		if !ok || len(group) > 0 && !commit() {
			return err
		}
	}
	return b.settle()
}

// settle commits nothing. bbolt silently goes back one commit when its newest
// header is damaged, and after this that loses no entry.
func (b *base) settle() error { return b.db.Update(func(*bbolt.Tx) error { return nil }) }

func write(table *bbolt.Bucket, entries []*entry) (err error) {
	sum := table.Sequence()
	for _, e := range entries {
		if old := table.Get(e.key); len(old) >= crc32.Size {
			sum -= uint64(binary.BigEndian.Uint32(old[len(old)-crc32.Size:]))
		}
		if e.value == nil {
			err = table.Delete(e.key)
		} else {
			check := checksum(e.key, e.value)
			sum += uint64(check)
			sealed := append(make([]byte, 0, len(e.value)+crc32.Size), e.value...)
			err = table.Put(e.key, binary.BigEndian.AppendUint32(sealed, check))
		}
		if err != nil {
			return err
		}
	}
	return table.SetSequence(sum)
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// bare says which tables are empty. One that cannot be read is left to fail its reader.
func (b *base) bare() (bare [tables]bool) {
	r, err := b.begin()
	if err != nil {
		return bare
	}
	defer r.end()
	for t := range tables {
		c := r.seek(t, nil)
		bare[t] = c.key == nil && c.err == nil
	}
	return bare
}

// reading is the tables at one moment.
type reading struct{ tx *bbolt.Tx }

func (b *base) begin() (r reading, err error) {
	defer catch(&err, debug.SetPanicOnFault(true))
	r.tx, err = b.db.Begin(false)
	return r, err
}

func (r reading) end() { _ = r.tx.Rollback() }

// cursor stands on an entry whose checksum holds. At the end, or after an
// error, its key is nil.
type cursor struct {
	bolt       *bbolt.Cursor
	key, value []byte
	sum        uint32
	err        error
}

func (r reading) seek(t Table, from []byte) (c cursor) {
	defer catch(&c.err, debug.SetPanicOnFault(true))
	c.bolt = bucket(r.tx, t).Cursor()
	c.land(c.bolt.Seek(from))
	return c
}

func (c *cursor) next() {
	defer catch(&c.err, debug.SetPanicOnFault(true))
	last := c.key
	c.key, c.value = nil, nil
	if c.land(c.bolt.Next()); c.key != nil && bytes.Compare(c.key, last) <= 0 {
		c.key, c.err = nil, fmt.Errorf("%w: entries are out of order", ErrDamaged)
	}
}

func (c *cursor) land(key, sealed []byte) {
	if key == nil {
		return
	}
	end := len(sealed) - crc32.Size
	if end >= 0 && end <= MaxValue && len(key) <= MaxKey {
		if c.sum = binary.BigEndian.Uint32(sealed[end:]); c.sum == checksum(key, sealed[:end]) {
			c.key, c.value = key, sealed[:end:end]
			return
		}
	}
	c.err = fmt.Errorf("%w: an entry fails its checksum", ErrDamaged)
}
