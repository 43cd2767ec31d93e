package sim

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"syscall"
)

var errNoPower = errors.New("the power has failed")

// File is a file on a simulated disk, which can fill up and lose power. Only what
// has been synced is sure to survive [File.PowerCut].
type File struct {
	// Full makes every write fail with ENOSPC.
	Full bool

	rand     *rand.Rand
	durable  []byte
	unsynced []fileWrite
	onSync   func()
	dead     bool
}

type fileWrite struct {
	at   int
	data []byte
}

// NewFile returns an empty file.
func (n *Network) NewFile() *File { return &File{rand: n.rand} }

// WriteAt implements [io.WriterAt].
func (f *File) WriteAt(data []byte, at int64) (int, error) {
	switch {
	case f.dead:
		return 0, errNoPower
	case f.Full:
		return 0, syscall.ENOSPC
	}
	f.unsynced = append(f.unsynced, fileWrite{int(at), bytes.Clone(data)})
	return len(data), nil
}

// Sync makes the writes so far durable.
func (f *File) Sync() error {
	if f.onSync != nil {
		f.dead = true
		f.onSync()
		f.onSync = nil
	}
	if f.dead {
		return errNoPower
	}
	for _, w := range f.unsynced {
		f.persist(w)
	}
	f.unsynced = nil
	return nil
}

// Close does nothing. In particular it does not sync.
func (*File) Close() error { return nil }

// FailAtNextSync makes the power fail in the middle of the next Sync, which then
// calls failed. That Sync and everything after it fails, until PowerCut.
func (f *File) FailAtNextSync(failed func()) { f.onSync = failed }

// PowerCut loses the writes that were not synced, except the last, which it tears:
// a part of it, or none, or all, reaches the disk. It returns the file's contents,
// as a restarted process would read them.
func (f *File) PowerCut() []byte {
	if last := len(f.unsynced) - 1; last >= 0 {
		w := f.unsynced[last]
		from, to := 0, len(w.data)
		switch cut := f.rand.IntN(len(w.data) + 1); f.rand.IntN(4) {
		case 0:
			from = cut // a disk may write sectors in any order
		case 1, 2:
			to = cut
		}
		// The rest is garbage, which cannot pass for what was written.
		for i := range w.data {
			if i < from || i >= to {
				w.data[i] ^= 0xff
			}
		}
		f.persist(w)
	}
	f.unsynced, f.onSync, f.dead = nil, nil, false
	return f.durable
}

func (f *File) persist(w fileWrite) {
	f.durable = append(f.durable, make([]byte, max(w.at+len(w.data)-len(f.durable), 0))...)
	copy(f.durable[w.at:], w.data)
}
