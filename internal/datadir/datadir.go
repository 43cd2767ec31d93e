// Package datadir is a node's data folder: its identity, its keys, the settings and
// peers that it remembers between runs, and its store.
//
// Later releases must open the folders that earlier ones wrote, so the names and
// the formats of these files are fixed.
package datadir

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/gofrs/flock"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/store"
)

// What a data folder holds.
const (
	// NetworkKeyFile is the file that an operator copies to admit another node.
	NetworkKeyFile = "network.key"

	lockFile      = "lock"
	identityFile  = "identity.key"
	stateFile     = "node.json"
	storeFolder   = "store"
	mirrorFolder  = "mirror"
	scratchFolder = "scratch"
)

// Dir is a data folder, locked for as long as it is open.
type Dir struct {
	// Last is the state that the previous run left. Save does not change it.
	Last State

	root    string // empty for a node that keeps nothing
	lock    *flock.Flock
	disk    *store.Disk
	mirror  *store.Disk
	scratch atomic.Pointer[store.Disk]
}

// Open locks the folder at path, which it makes if need be, and reads its state.
// With an empty path it returns a Dir that keeps nothing.
func Open(path string) (*Dir, error) {
	if path == "" {
		return &Dir{}, nil
	}
	root, err := filepath.Abs(path)
	if err == nil {
		err = os.MkdirAll(root, 0o700)
	}
	if err != nil {
		return nil, errkind.Invalid("cannot use the data folder: %w. Name another with Config.DataDir", err)
	}
	d := &Dir{root: root, lock: flock.New(filepath.Join(root, lockFile))}
	switch locked, err := d.lock.TryLock(); {
	case err != nil:
		return nil, errkind.Invalid("cannot lock the data folder: %w. Name another with Config.DataDir", err)
	case !locked:
		return nil, errkind.Unavailable("%s is in use by another running node: stop that one, or name another folder with Config.DataDir", root)
	}
	_ = os.RemoveAll(d.path(scratchFolder)) // what a crash has left only takes room
	if err := d.loadState(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// Persistent reports whether anything outlives the process.
func (d *Dir) Persistent() bool { return d.root != "" }

func (d *Dir) path(name string) string { return filepath.Join(d.root, name) }

// read returns nil if the file is missing.
func (d *Dir) read(name string) ([]byte, error) {
	if !d.Persistent() {
		return nil, nil
	}
	data, err := os.ReadFile(d.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// write replaces a file. A node must be able to restart on a full disk, so a
// file that already has the right content is left alone.
func (d *Dir) write(name string, data []byte) error {
	if old, _ := d.read(name); !d.Persistent() || bytes.Equal(old, data) {
		return nil
	}
	return store.WriteFile(d.path(name), data)
}

// OpenStore opens the node's store, which [Dir.Close] closes.
func (d *Dir) OpenStore() (_ store.Store, err error) {
	if !d.Persistent() {
		return store.NewMemory(), nil
	}
	d.disk, err = store.Open(d.path(storeFolder))
	return d.disk, err
}

// Damage says why the store can no longer be used, or is nil.
func (d *Dir) Damage() error {
	if d.disk == nil {
		return nil
	}
	return d.disk.Damage()
}

// Damaged is closed once there is [Dir.Damage]. It is nil for a store in memory.
func (d *Dir) Damaged() <-chan struct{} {
	if d.disk == nil {
		return nil
	}
	return d.disk.Damaged()
}

// KeptAside lists the damaged stores that were renamed to make way for a new one.
func (d *Dir) KeptAside() []string {
	if !d.Persistent() {
		return nil
	}
	return append(store.KeptAside(d.path(storeFolder)), store.KeptAside(d.path(mirrorFolder))...)
}

// Close closes the stores and unlocks the folder.
func (d *Dir) Close() (err error) {
	if d.disk != nil {
		err = d.disk.Close()
	}
	if d.mirror != nil {
		err = errors.Join(err, d.mirror.Close())
	}
	d.discardScratch()
	if d.lock != nil {
		err = errors.Join(err, d.lock.Unlock())
	}
	return err
}
