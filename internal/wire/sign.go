package wire

import (
	"encoding/binary"
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
)

// signingDomain keeps these signatures apart from others by the same libp2p key.
const signingDomain = "waypost-node:"

// Sign signs data with a node's key, for a [Driver]. The result is the length of
// the public key as a uvarint, the key, and the signature. The key is left out
// when the peer ID holds it, as for Ed25519.
func Sign(key crypto.PrivKey, data []byte) ([]byte, error) {
	signature, err := key.Sign(append([]byte(signingDomain), data...))
	if err != nil {
		return nil, fmt.Errorf("sign: %w", err)
	}
	var public []byte
	if key.Type() != crypto.Ed25519 {
		if public, err = crypto.MarshalPublicKey(key.GetPublic()); err != nil {
			return nil, fmt.Errorf("sign: %w", err)
		}
	}
	return append(append(binary.AppendUvarint(nil, uint64(len(public))), public...), signature...), nil
}

// Verify checks the result of [Sign], for a [Driver].
func Verify(signer peer.ID, data, signature []byte) bool {
	size, n := binary.Uvarint(signature)
	if n <= 0 || size > uint64(len(signature)-n) {
		return false
	}
	public, signature := signature[n:][:size], signature[n:][size:]
	if key, ok := ed25519KeyOf(signer); ok && size == 0 {
		return VerifyEd25519(key, append([]byte(signingDomain), data...), signature)
	}
	key, err := signer.ExtractPublicKey()
	if size > 0 {
		if key, err = crypto.UnmarshalPublicKey(public); err == nil && !signer.MatchesPublicKey(key) {
			return false
		}
	}
	if err != nil {
		return false
	}
	ok, err := key.Verify(append([]byte(signingDomain), data...), signature)
	return ok && err == nil
}
