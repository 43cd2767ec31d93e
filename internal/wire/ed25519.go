package wire

import (
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/cache"
)

const (
	// expandedKeys is how many public keys are kept ready for use, at about 1.5 KiB
	// each. A node hears from few signers, again and again.
	expandedKeys = 256
	// ed25519Peer begins a peer ID whose rest is an Ed25519 public key.
	ed25519Peer = "\x00\x24\x08\x01\x12\x20"
)

var (
	verifier   = cache.NewVerifier(cache.NewLRUCache(expandedKeys))
	asStandard = &ed25519.Options{Verify: ed25519.VerifyOptionsStdLib}
)

// VerifyEd25519 accepts the same signatures as crypto/ed25519, in about half the
// time on a processor with AVX2. Checking signatures is a node's largest cost.
// Private keys stay with the standard library.
func VerifyEd25519(public, message, signature []byte) bool {
	return verifier.VerifyWithOptions(public, message, signature, asStandard)
}

func ed25519KeyOf(id peer.ID) ([]byte, bool) {
	key, ok := strings.CutPrefix(string(id), ed25519Peer)
	return []byte(key), ok && len(key) == ed25519.PublicKeySize
}
