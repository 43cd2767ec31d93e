package datadir

import (
	"errors"
	"os"

	"github.com/waypost/waypost/internal/store"
)

// OpenMirror opens the store of the node's mirror, which [Dir.Close] closes. The network has all
// the records, so a damaged one is kept aside and replaced at once.
func (d *Dir) OpenMirror() (_ store.Store, err error) {
	if !d.Persistent() {
		return store.NewMemory(), nil
	}
	if d.mirror, err = store.OpenBulk(d.path(mirrorFolder)); errors.Is(err, store.ErrDamaged) {
		d.mirror, err = store.OpenBulk(d.path(mirrorFolder))
	}
	return d.mirror, err
}

// HasMirror reports whether the folder has a mirror's store, in use or not.
func (d *Dir) HasMirror() bool {
	_, err := os.Stat(d.path(mirrorFolder))
	return d.Persistent() && err == nil
}

// OpenScratch makes an empty store that lasts until it is discarded, or the folder is closed.
// There may be only one at a time.
func (d *Dir) OpenScratch() (_ store.Store, discard func(), _ error) {
	if !d.Persistent() {
		return store.NewMemory(), func() {}, nil
	}
	disk, err := store.OpenBulk(d.path(scratchFolder))
	d.scratch.Store(disk)
	return disk, d.discardScratch, err
}

func (d *Dir) discardScratch() {
	if disk := d.scratch.Swap(nil); disk != nil {
		// What is left is removed at the next start.
		_ = errors.Join(disk.Close(), os.RemoveAll(d.path(scratchFolder)))
	}
}
