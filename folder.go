package waypost

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
)

// What a data folder holds.
const (
	lockFile       = "lock"
	identityFile   = "identity.key"
	networkKeyFile = "network.key"
	stateFile      = "node.json"
	storeFolder    = "store"

	stateFormat = 1
)

// folder is a node's data folder, locked for as long as it is open. With no
// dir it keeps nothing.
type folder struct {
	dir   string
	lock  *flock.Flock
	disk  *store.Disk
	state state // as it was found
}

// state is what a node remembers between runs.
type state struct {
	Format    int           `json:"format"`
	Open      bool          `json:"open"`
	Params    *stack.Params `json:"network"`
	Listen    []binding     `json:"listen"`
	Announce  []string      `json:"announce,omitempty"`
	Client    bool          `json:"client,omitempty"`
	Peers     []string      `json:"peers"`
	Epoch     uint64        `json:"epoch"`
	Publisher string        `json:"publisher"`
}

// member reports whether the node has ever had a place in a network.
func (s *state) member() bool { return s.Params != nil }

func openFolder(dir string) (*folder, error) {
	if dir == "" {
		return &folder{}, nil
	}
	dir, err := filepath.Abs(dir)
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return nil, errkind.Invalid("cannot use the data folder: %w. Name another with --data", err)
	}
	f := &folder{dir: dir, lock: flock.New(filepath.Join(dir, lockFile))}
	switch locked, err := f.lock.TryLock(); {
	case err != nil:
		return nil, errkind.Invalid("cannot lock the data folder: %w. Name another with --data", err)
	case !locked:
		return nil, errkind.Unavailable("%s is in use by another running node: stop that one, or name another folder with --data", dir)
	}
	if err := f.loadState(); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, name) }

// read returns nil if the file is missing.
func (f *folder) read(name string) ([]byte, error) {
	if f.dir == "" {
		return nil, nil
	}
	data, err := os.ReadFile(f.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// write leaves a file alone if it is right already, so a node starts on a full disk.
func (f *folder) write(name string, data []byte) error {
	if old, _ := f.read(name); f.dir == "" || bytes.Equal(old, data) {
		return nil
	}
	return store.WriteFile(f.path(name), data)
}

func (f *folder) loadState() error {
	data, err := f.read(stateFile)
	if data == nil || err != nil {
		return err
	}
	err = json.Unmarshal(data, &f.state)
	switch {
	case f.state.Format > stateFormat:
		return fmt.Errorf("%s was written by a newer waypost: it has format %d and this release reads format %d. Upgrade waypost",
			f.path(stateFile), f.state.Format, stateFormat)
	case err != nil || f.state.Format < stateFormat:
		return fmt.Errorf("%s is damaged: restore it from a backup, or remove it and start the node with --join", f.path(stateFile))
	}
	return nil
}

func (f *folder) saveState(s state) error {
	s.Format = stateFormat
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return f.write(stateFile, append(data, '\n'))
}

// identity returns the node's lasting key, which it makes the first time.
func (f *folder) identity() (crypto.PrivKey, error) {
	data, err := f.read(identityFile)
	if err != nil {
		return nil, err
	}
	if data != nil {
		key, err := crypto.UnmarshalPrivateKey(data)
		if err != nil {
			return nil, fmt.Errorf("%s is damaged (%w): restore it from a backup, or remove it to give the node a new identity",
				f.path(identityFile), err)
		}
		return key, nil
	}
	key, _, err := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	if err != nil {
		return nil, err
	}
	if data, err = crypto.MarshalPrivateKey(key); err != nil {
		return nil, err
	}
	return key, f.write(identityFile, data)
}

func (f *folder) openStore() (_ store.Store, err error) {
	if f.dir == "" {
		return store.NewMemory(), nil
	}
	f.disk, err = store.Open(f.path(storeFolder))
	return f.disk, err
}

func (f *folder) damage() error {
	if f.disk == nil {
		return nil
	}
	return f.disk.Damage()
}

func (f *folder) keptAside() []string {
	if f.dir == "" {
		return nil
	}
	return store.KeptAside(f.path(storeFolder))
}

func (f *folder) close() (err error) {
	if f.disk != nil {
		err = f.disk.Close()
	}
	if f.lock != nil {
		err = errors.Join(err, f.lock.Unlock())
	}
	return err
}
