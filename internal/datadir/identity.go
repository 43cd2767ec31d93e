package datadir

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// Identity returns the key behind the node's peer ID, which it makes the first time.
func (d *Dir) Identity() (crypto.PrivKey, error) {
	data, err := d.read(identityFile)
	if err != nil {
		return nil, err
	}
	if data != nil {
		key, err := crypto.UnmarshalPrivateKey(data)
		if err != nil {
			return nil, fmt.Errorf("%s is damaged (%w): restore it from a backup, or remove it to give the node a new identity",
				d.path(identityFile), err)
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
	return key, d.write(identityFile, data)
}

// IdentityPath names the file that holds the node's key.
func (d *Dir) IdentityPath() string { return d.path(identityFile) }

// HasIdentity reports whether a node has ever run in the folder at path.
func HasIdentity(path string) bool {
	_, err := os.Stat(filepath.Join(path, identityFile))
	return err == nil
}
