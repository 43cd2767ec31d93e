package waypost

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"

	"github.com/libp2p/go-libp2p/core/crypto"
)

const (
	minSecret = 32
	maxSecret = 4096
)

// NewSecret returns 256 random bits as a line of text, for [Config.Secret] or
// [Config.PublisherSecret].
func NewSecret() []byte {
	var bits [32]byte
	_, _ = rand.Read(bits[:]) // it cannot fail
	return append(hex.AppendEncode(nil, bits[:]), '\n')
}

// keyOf returns the 256-bit key that a secret stands for. What an editor adds
// around the text makes no difference.
func keyOf(what string, secret []byte) ([]byte, error) {
	secret = bytes.TrimSpace(bytes.TrimPrefix(secret, []byte("\ufeff")))
	if len(secret) < minSecret || len(secret) > maxSecret {
		return nil, invalid("the %s has %d bytes and needs %d to %d: copy the whole file, or make one with `openssl rand -hex 32`",
			what, len(secret), minSecret, maxSecret)
	}
	key := sha256.Sum256(secret)
	return key[:], nil
}

// publisherFrom derives a signing key. A publisher's name gives nothing away
// about the key that it came from.
func publisherFrom(key []byte) ed25519.PrivateKey {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte("waypost publisher"))
	return ed25519.NewKeyFromSeed(mac.Sum(nil))
}

// publisher chooses the key that signs a node's records.
func publisher(secret, networkKey []byte, identity crypto.PrivKey) (ed25519.PrivateKey, error) {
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
		return nil, invalid("the host does not give out its private key: set PublisherSecret")
	}
	raw, err := identity.Raw()
	if err != nil {
		return nil, invalid("the host's private key cannot be read (%w): set PublisherSecret", err)
	}
	if identity.Type() == crypto.Ed25519 {
		return raw, nil
	}
	return publisherFrom(raw), nil
}

// admission is how a node gets into its network.
type admission struct {
	secret []byte // nil in an open network
	key    []byte
	fresh  bool // the secret was made for a new network
}

// admit settles the network key between the configuration and the folder.
func admit(c *Config, f *folder) (admission, error) {
	member := f.state.member()
	switch {
	case c.Open && c.Secret != nil:
		return admission{}, invalid("an open network has no key: give --open or --secret-file, not both")
	case member && f.state.Open && c.Secret != nil:
		return admission{}, invalid("%s belongs to an open network: leave out --secret-file, or use another --data", f.dir)
	case member && !f.state.Open && c.Open:
		return admission{}, invalid("%s belongs to a private network: leave out --open, or use another --data", f.dir)
	case c.Open || member && f.state.Open:
		return admission{}, nil
	}
	kept, err := f.read(networkKeyFile)
	if err != nil {
		return admission{}, err
	}
	secret := c.Secret
	switch {
	case secret != nil:
	case kept != nil:
		secret = kept
	case member:
		return admission{}, invalid("%s is missing: give --secret-file a copy of another member's", f.path(networkKeyFile))
	case len(c.Join) > 0 || c.Client:
		return admission{}, invalid("joining needs the network's key: give --secret-file a copy of a member's %s, or --open if the network is open",
			networkKeyFile)
	default:
		secret = NewSecret()
	}
	key, err := keyOf("network key", secret)
	if err != nil {
		return admission{}, err
	}
	if keptKey, err := keyOf("", kept); err == nil && !bytes.Equal(key, keptKey) {
		return admission{}, invalid("the network key differs from %s, so that folder belongs to another network: leave out --secret-file, or use another --data",
			f.path(networkKeyFile))
	}
	return admission{secret, key, c.Secret == nil && kept == nil}, nil
}
