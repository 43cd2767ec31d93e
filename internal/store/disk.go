package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
)

// logLimit is the size of log that is moved into the tables. Raising it saves
// page writes, and costs heap and a longer pause of writes for each move.
const (
	logLimit     = 4 << 20
	bulkLogLimit = 16 << 20
)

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
	recent atomic.Pointer[layer]
	damage atomic.Pointer[error] // once set, nothing more is written
	broken chan struct{}         // closed when damage is set

	writing  sync.Mutex
	log      *writeLog
	logLimit int64
	frame    []byte // the last update's buffer, for the next
	full     bool   // a write has found no room since the last Check that passed
	gone     error  // as of the last Check
	logFile  fs.FileInfo
}

// layer is what lies over the tables.
type layer struct {
	logged snapshot
	// bare marks the tables that have nothing under the log, and so need not be read.
	// Every lookup asks for pending writes, and there are seldom any.
	bare [tables]bool
}

// Open opens the store in the folder dir, or makes it. It reads every entry
// once. A damaged store is moved aside, to a folder that the error names and
// [KeptAside] lists, so that the next Open starts an empty one.
func Open(dir string) (*Disk, error) { return openWith(dir, logLimit) }

// OpenBulk is [Open] for a store that takes millions of small entries in no order. It has a
// longer log, so that more of them share each page write.
func OpenBulk(dir string) (*Disk, error) { return openWith(dir, bulkLogLimit) }

func openWith(dir string, logLimit int64) (*Disk, error) {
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
	recent := &layer{bare: d.tables.bare()}
	if d.log, err = openLog(filepath.Join(d.dir, logFile), &recent.logged); err != nil {
		return errors.Join(err, d.tables.close())
	}
	d.recent.Store(recent)
	d.logFile, _ = os.Stat(filepath.Join(d.dir, logFile)) // without it, Check cannot tell
	return nil
}

// OpenLog opens a store that keeps everything in its log, and has no tables on
// disk. It lets a simulation run the real log on a file that can lose power.
// Contents are the file's bytes, of which a new file has none. The store needs no Close.
func OpenLog(file File, contents []byte) (Store, error) {
	d := &Disk{broken: make(chan struct{}), logLimit: math.MaxInt64}
	recent := new(layer)
	for t := range tables {
		recent.bare[t] = true
	}
	d.recent.Store(recent)
	if len(contents) == 0 {
		d.log = &writeLog{file: file}
		return d, d.log.reset()
	}
	var err error
	if d.log, err = replay(contents, &recent.logged); err != nil {
		return nil, err
	}
	d.log.file = file
	return d, nil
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
func (d *Disk) Get(t Table, key []byte) ([]byte, error) {
	v, err := d.view(t)
	if err != nil {
		return nil, err
	}
	defer v.end()
	return v.Get(t, key)
}

// Scan implements [Reader].
func (d *Disk) Scan(t Table, from, to []byte, visit func(key, value []byte) bool) error {
	v, err := d.view(t)
	if err != nil {
		return err
	}
	defer v.end()
	return v.Scan(t, from, to, visit)
}

// Update implements [Store].
func (d *Disk) Update(write func(Tx) error) error {
	d.writing.Lock()
	defer d.writing.Unlock()
	err := d.update(write)
	d.full = d.full || errors.Is(err, ErrFull)
	return err
}

// Check implements [Store].
func (d *Disk) Check() error {
	d.writing.Lock()
	defer d.writing.Unlock()
	if d.gone = d.checkFiles(); d.gone != nil || !d.full || d.Damage() != nil {
		return d.gone
	}
	// The log's file is reused, so a small write may fit on a full disk. Only growth shows room.
	err := d.log.reserve()
	if err == nil && d.log.used() >= d.logLimit {
		err = d.checkpoint()
	}
	d.full = err != nil
	return d.failed(err)
}

// checkFiles looks whether the log that is open is still the one in the folder.
func (d *Disk) checkFiles() error {
	if d.logFile == nil {
		return nil
	}
	now, err := os.Stat(filepath.Join(d.dir, logFile))
	if errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(now, d.logFile) {
		return fmt.Errorf("%w from %s", ErrGone, d.dir)
	}
	return nil
}

func (d *Disk) update(write func(Tx) error) error {
	if err := cmp.Or(d.Damage(), d.gone); err != nil {
		return err
	}
	if d.log.used() >= d.logLimit {
		if err := d.checkpoint(); err != nil {
			return d.failed(err)
		}
	}
	v, err := d.view(Copies, Pending, Adverts, Notes)
	if err != nil {
		return err
	}
	defer v.end()
	v.frame = d.log.begin(d.frame)
	err = write(&v)
	if cap(v.frame) <= keptBuffer {
		d.frame = v.frame
	}
	if err != nil || len(v.frame) == frameHead {
		return err
	}
	if err := d.log.append(v.frame); err != nil {
		return d.failed(err)
	}
	d.recent.Store(new(v.layer))
	return nil
}

func (d *Disk) checkpoint() error {
	if err := d.tables.absorb(&d.recent.Load().logged); err != nil {
		return err
	}
	if err := d.log.reset(); err != nil {
		return err
	}
	d.recent.Store(&layer{bare: d.tables.bare()})
	return nil
}

// view returns some of the tables as they are at one moment. It must be ended.
func (d *Disk) view(of ...Table) (view, error) {
	for {
		recent := d.recent.Load()
		v := view{disk: d, layer: *recent}
		if !slices.ContainsFunc(of, func(t Table) bool { return !recent.bare[t] }) {
			return v, nil
		}
		var err error
		if v.tables, err = d.tables.begin(); err != nil {
			return view{}, d.failed(err)
		}
		// Otherwise the tables might hold writes that are newer than recent.
		if d.recent.Load() == recent {
			return v, nil
		}
		v.end()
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
