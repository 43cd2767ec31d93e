package gnls_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/protocols/gnls"
)

// disk is the real store's log on a simulated file. It keeps an index of what has
// been committed, for the judge to read.
type disk struct {
	store.Store
	t    *testing.T
	file *sim.File
	// seen is told of every copy that the node tries to store.
	seen func(gnls.Stored)

	copies  map[string]gnls.Stored // by row key
	pending map[string]bool        // the row keys that have pending updates
	knows   map[*node]uint64       // the epochs of the members that are on its roster for sure
	torn    []change               // of the updates that have failed since the last commit
}

// change is one write of an update. Copy is set for a copy that is put.
type change struct {
	table   store.Table
	key     string
	deleted bool
	copy    gnls.Stored
}

func newDisk(t *testing.T, file *sim.File, seen func(gnls.Stored)) *disk {
	d := &disk{t: t, file: file, seen: seen, knows: map[*node]uint64{}}
	d.open(nil)
	return d
}

// powerCycle opens the store as a node does after a power cut, and checks that no
// committed copy is gone.
func (d *disk) powerCycle() {
	committed := d.copies
	d.open(d.file.PowerCut())
	for key, was := range committed {
		torn := slices.ContainsFunc(d.torn, func(c change) bool { return c.key == key })
		if !torn && d.copies[key].Head.GetVersion() != was.Head.Version {
			d.t.Fatalf("a power cut lost version %d of %s, which had been committed", was.Head.Version, was.Head.Id)
		}
	}
}

func (d *disk) open(contents []byte) {
	var err error
	if d.Store, err = store.OpenLog(d.file, contents); err != nil {
		d.t.Fatalf("the store does not open after a power cut: %v", err)
	}
	d.copies, d.pending = map[string]gnls.Stored{}, map[string]bool{}
	for _, table := range []store.Table{store.Copies, store.Pending} {
		if err := d.Scan(table, nil, nil, func(key, value []byte) bool {
			d.index(d.put(table, key, value))
			return true
		}); err != nil {
			d.t.Fatal(err)
		}
	}
}

func (d *disk) put(table store.Table, key, value []byte) change {
	c := change{table: table, key: string(key)}
	if table == store.Copies {
		var err error
		if c.copy, err = gnls.ReadStored(key, value); err != nil {
			d.t.Error(err)
		}
	}
	return c
}

func (d *disk) index(c change) {
	switch {
	case c.table == store.Notes:
	case c.table == store.Pending:
		d.pending[c.key] = !c.deleted
	case c.deleted:
		delete(d.copies, c.key)
	default:
		d.copies[c.key] = c.copy
	}
}

func (d *disk) Update(write func(store.Tx) error) error {
	watched := &watchedTx{disk: d}
	err := d.Store.Update(func(tx store.Tx) error {
		watched.Tx = tx
		return write(watched)
	})
	if err != nil {
		d.torn = append(d.torn, watched.changes...)
		return err
	}
	d.torn = nil
	for _, c := range watched.changes {
		d.index(c)
	}
	return nil
}

type watchedTx struct {
	store.Tx
	disk    *disk
	changes []change
}

func (tx *watchedTx) Put(table store.Table, key, value []byte) error {
	c := tx.disk.put(table, key, value)
	if tx.changes = append(tx.changes, c); table == store.Copies {
		tx.disk.seen(c.copy)
	}
	return tx.Tx.Put(table, key, value)
}

func (tx *watchedTx) Delete(table store.Table, key []byte) error {
	tx.changes = append(tx.changes, change{table: table, key: string(key), deleted: true})
	return tx.Tx.Delete(table, key)
}

func (d *disk) hasPending() bool {
	return slices.Contains(slices.Collect(maps.Values(d.pending)), true)
}
