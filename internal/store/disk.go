package store

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
)

// logLimit is the size of log that is moved into the tables. Raising it saves
// page writes, and costs heap and a longer pause of writes for each move.
const logLimit = 4 << 20

// keptBuffer is the largest buffer that is kept from one update for the next.
const keptBuffer = 256 << 10

// Disk is a [Store] in a folder. A write is appended to a log and kept in
// memory, which takes one sync where a B-tree takes two and rewrites a path of
// pages. A full log is moved into the tables in key order.
//
// The log is emptied only after the tables hold all of it, and applying it
// twice does no harm, so a crash at any point loses nothing.
type Disk struct {
	dir    string
	tables *base
	recent atomic.Pointer[snapshot] // what the log holds
	damage atomic.Pointer[error]    // once set, nothing more is written
	broken chan struct{}            // closed when damage is set

	writing  sync.Mutex
	log      *writeLog
	logLimit int64
	changes  []byte // the last update's buffer, for the next
}

// Open opens the store in the folder dir, or makes it. It reads every entry
// once. A damaged store is moved aside, to a folder that the error names and
// [KeptAside] lists, so that the next Open starts an empty one.
func Open(dir string) (*Disk, error) {
	d := &Disk{dir: filepath.Clean(dir), broken: make(chan struct{}), logLimit: logLimit}
	err := d.open()
	if errors.Is(err, ErrDamaged) {
		return nil, keepAside(d.dir, err)
	}
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", dir, markFull(err))
	}
	return d, nil
}

func (d *Disk) open() (err error) {
	if err := prepare(d.dir); err != nil {
		return err
	}
	if d.tables, err = openBase(filepath.Join(d.dir, tablesFile)); err != nil {
		return err
	}
	recent := new(snapshot)
	if d.log, err = openLog(filepath.Join(d.dir, logFile), recent); err != nil {
		return errors.Join(err, d.tables.close())
	}
	d.recent.Store(recent)
	return nil
}

// Close releases the files. It waits for reads and writes in progress.
func (d *Disk) Close() error {
	d.writing.Lock()
	defer d.writing.Unlock()
	if d.Damage() == nil && d.log.used() > 0 {
		// Damage to the log's last write would pass for a crash. If there is no
		// room for this, the log still has everything.
		_ = d.checkpoint()
	}
	return errors.Join(d.log.close(), d.tables.close())
}

// Damage returns the damage that a read or write has met since Open, if any.
func (d *Disk) Damage() error {
	if damage := d.damage.Load(); damage != nil {
		return *damage
	}
	return nil
}

// Damaged is closed once there is [Disk.Damage].
func (d *Disk) Damaged() <-chan struct{} { return d.broken }

// Get implements [Reader].
func (d *Disk) Get(t Table, key []byte) (value []byte, err error) {
	err = d.read(func(v *view) error {
		value, err = v.Get(t, key)
		return err
	})
	return value, err
}

// Scan implements [Reader].
func (d *Disk) Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error {
	return d.read(func(v *view) error { return v.Scan(t, from, to, visit) })
}

// Update implements [Store].
func (d *Disk) Update(write func(Tx) error) error {
	d.writing.Lock()
	defer d.writing.Unlock()
	if err := d.Damage(); err != nil {
		return err
	}
	if d.log.used() >= d.logLimit {
		if err := d.checkpoint(); err != nil {
			return d.failed(err)
		}
	}
	var next snapshot
	var changes []byte
	err := d.read(func(v *view) error {
		v.changes = d.changes[:0]
		err := write(v)
		next, changes = v.recent, v.changes
		return err
	})
	if cap(changes) <= keptBuffer {
		d.changes = changes
	}
	if err != nil || len(changes) == 0 {
		return err
	}
	if err := d.log.append(changes); err != nil {
		return d.failed(err)
	}
	d.recent.Store(&next)
	return nil
}

func (d *Disk) checkpoint() error {
	if err := d.tables.absorb(d.recent.Load()); err != nil {
		return err
	}
	if err := d.log.reset(); err != nil {
		return err
	}
	d.recent.Store(new(snapshot))
	return nil
}

// read calls fn with the store as it is at one moment.
func (d *Disk) read(fn func(*view) error) error {
	for {
		recent := d.recent.Load()
		tables, err := d.tables.begin()
		if err != nil {
			return d.failed(err)
		}
		// Otherwise the tables might hold writes that are newer than recent.
		if d.recent.Load() == recent {
			defer tables.end()
			return fn(&view{disk: d, recent: *recent, tables: tables})
		}
		tables.end()
	}
}

// failed says what to do about an error of the files, and remembers damage.
func (d *Disk) failed(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, ErrDamaged) {
		damage := fmt.Errorf("%s: %w. Restart the node to have it kept aside", d.dir, err)
		if d.damage.CompareAndSwap(nil, &damage) {
			close(d.broken)
		}
		return damage
	}
	return markFull(err)
}

// view is the recent writes laid over the tables.
type view struct {
	disk    *Disk
	recent  snapshot
	tables  reading
	changes []byte // this update's writes, as they go into the log
}

func (v *view) Get(t Table, key []byte) ([]byte, error) {
	if e := v.recent[t].find(key); e != nil {
		return bytes.Clone(e.value), nil
	}
	c := v.tables.seek(t, key)
	if c.err != nil || !bytes.Equal(c.key, key) {
		return nil, v.disk.failed(c.err)
	}
	return bytes.Clone(c.value), nil
}

func (v *view) Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error {
	c := v.tables.seek(t, from)
	// older visits what the tables hold before a key, and reports whether to go on.
	older := func(limit []byte) bool {
		for ; c.key != nil && before(c.key, limit); c.next() {
			if !visit(c.key, c.value) {
				return false
			}
		}
		return c.err == nil
	}
	going := true
	v.recent[t].walk(from, func(e *entry) bool {
		if !before(e.key, to) {
			return false
		}
		if going = older(e.key); going && bytes.Equal(c.key, e.key) {
			c.next()
		}
		going = going && (e.value == nil || visit(e.key, e.value))
		return going
	})
	if going {
		older(to)
	}
	return v.disk.failed(c.err)
}

func (v *view) Put(t Table, key, value []byte) error {
	if err := checkEntry(key, value); err != nil {
		return err
	}
	v.change(t, newEntry(key, value))
	return nil
}

func (v *view) Delete(t Table, key []byte) error {
	if checkEntry(key, nil) == nil {
		v.change(t, deletion(key))
	}
	return nil
}

func (v *view) change(t Table, e *entry) {
	v.recent[t] = v.recent[t].with(e)
	v.changes = appendChange(v.changes, t, e)
}
