package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
)

const format = 1

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
)

// Disk is a [Store] in a file.
type Disk struct{ db *bbolt.DB }

// Open opens the store at path, or makes it.
func Open(path string) (*Disk, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, InitialMmapSize: 1 << 30})
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		if meta := tx.Bucket(metaBucket); meta != nil {
			if !bytes.Equal(meta.Get(formatKey), []byte{format}) {
				return ErrNewer
			}
			return nil
		}
		for t := range tables {
			if _, err := tx.CreateBucket([]byte{byte(t)}); err != nil {
				return err
			}
		}
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		return meta.Put(formatKey, []byte{format})
	})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &Disk{db}, nil
}

// Close releases the file.
func (d *Disk) Close() error { return d.db.Close() }

// Get implements [Reader].
func (d *Disk) Get(t Table, key []byte) (value []byte, err error) {
	err = d.db.View(func(tx *bbolt.Tx) error {
		value, err = diskTx{tx}.Get(t, key)
		return err
	})
	return value, err
}

// Scan implements [Reader].
func (d *Disk) Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error {
	return d.db.View(func(tx *bbolt.Tx) error { return diskTx{tx}.Scan(t, from, to, visit) })
}

// Update implements [Store].
func (d *Disk) Update(write func(Tx) error) error {
	err := d.db.Update(func(tx *bbolt.Tx) error { return write(diskTx{tx}) })
	if errors.Is(err, syscall.ENOSPC) {
		return fmt.Errorf("%w: %w", ErrFull, err)
	}
	return err
}

type diskTx struct{ tx *bbolt.Tx }

func (x diskTx) table(t Table) *bbolt.Bucket { return x.tx.Bucket([]byte{byte(t)}) }

func (x diskTx) Get(t Table, key []byte) ([]byte, error) {
	sealed := x.table(t).Get(key)
	if sealed == nil {
		return nil, nil
	}
	value, err := unseal(key, sealed)
	return bytes.Clone(value), err
}

func (x diskTx) Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error {
	cursor := x.table(t).Cursor()
	for key, sealed := cursor.Seek(from); key != nil && before(key, to); key, sealed = cursor.Next() {
		value, err := unseal(key, sealed)
		if err != nil || !visit(key, value) {
			return err
		}
	}
	return nil
}

func (x diskTx) Put(t Table, key, value []byte) error {
	if err := checkEntry(key, value); err != nil {
		return err
	}
	return x.table(t).Put(key, binary.BigEndian.AppendUint32(value[:len(value):len(value)], checksum(key, value)))
}

func (x diskTx) Delete(t Table, key []byte) error { return x.table(t).Delete(key) }

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func unseal(key, sealed []byte) ([]byte, error) {
	end := len(sealed) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(sealed[end:]) != checksum(key, sealed[:end]) {
		return nil, fmt.Errorf("%w: an entry fails its checksum", ErrDamaged)
	}
	return sealed[:end:end], nil
}
