package datadir

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/waypost/waypost/internal/errkind"
)

const (
	minSecret = 32
	maxSecret = 4096
)

// NewSecret returns 256 random bits as a line of text.
func NewSecret() []byte {
	var bits [32]byte
	_, _ = rand.Read(bits[:]) // it cannot fail
	return append(hex.AppendEncode(nil, bits[:]), '\n')
}

// keyOf returns the 256-bit key that a secret stands for. An editor may add a
// byte-order mark or a line ending to a key file, so those are ignored.
func keyOf(what string, secret []byte) ([]byte, error) {
	secret = bytes.TrimSpace(bytes.TrimPrefix(secret, []byte("\ufeff")))
	if len(secret) < minSecret || len(secret) > maxSecret {
		return nil, errkind.Invalid("the %s has %d bytes and needs %d to %d: copy the whole file, or make one with waypost.NewSecret",
			what, len(secret), minSecret, maxSecret)
	}
	key := sha256.Sum256(secret)
	return key[:], nil
}

// publisherFrom derives a signing key. A publisher's name is public, so the
// derivation is one-way: the name reveals nothing about the key behind it.
func publisherFrom(key []byte) ed25519.PrivateKey {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte("waypost publisher"))
	return ed25519.NewKeyFromSeed(mac.Sum(nil))
}

// PublisherKey chooses the key that signs a node's records. It comes from the
// publisher's secret, else from the network key, else from the node's identity.
func PublisherKey(secret, networkKey []byte, identity crypto.PrivKey) (ed25519.PrivateKey, error) {
	switch {
	case secret != nil:
		key, err := keyOf("publisher key", secret)
		if err != nil {
			return nil, err
		}
		return publisherFrom(key), nil
	case networkKey != nil:
		return publisherFrom(networkKey), nil
	case identity == nil:
		return nil, errkind.Invalid("the host does not give out its private key: set Config.PublisherSecret")
	}
	raw, err := identity.Raw()
	if err != nil {
		return nil, errkind.Invalid("the host's private key cannot be read (%w): set Config.PublisherSecret", err)
	}
	if identity.Type() == crypto.Ed25519 {
		return raw, nil
	}
	return publisherFrom(raw), nil
}
