package wire

import (
	"bytes"
	"crypto/ed25519"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
)

func TestEd25519VerdictsAreTheStandardLibrarys(t *testing.T) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{7}, ed25519.SeedSize))
	message := []byte("message")
	accepted := 0
	check := func(all []byte) {
		t.Helper()
		public, signature, message := all[:32], all[32:96], all[96:]
		want := ed25519.Verify(public, message, signature)
		if got := VerifyEd25519(public, message, signature); got != want {
			t.Fatalf("key %x, signature %x, message %x: got %v, want %v", public, signature, message, got, want)
		}
		if want {
			accepted++
		}
	}
	genuine := slices.Concat(private[32:], ed25519.Sign(private, message), message)
	check(genuine)
	for bit := range 8 * len(genuine) {
		forged := slices.Clone(genuine)
		forged[bit/8] ^= 1 << (bit % 8)
		check(forged)
	}
	if accepted != 1 {
		t.Fatalf("%d signatures were accepted, want only the genuine one", accepted)
	}

	// Implementations of Ed25519 differ on points of small order, and on spellings
	// of a point that are not canonical.
	var odd [][]byte
	for _, sign := range []byte{0, 0x80} {
		for _, low := range []byte{0, 1} {
			odd = append(odd, slices.Concat([]byte{low}, make([]byte, 30), []byte{sign}))
		}
		for _, low := range []byte{0xec, 0xed, 0xee} {
			odd = append(odd, slices.Concat([]byte{low}, bytes.Repeat([]byte{0xff}, 30), []byte{0x7f | sign}))
		}
	}
	for _, public := range odd {
		for _, r := range odd {
			for m := range byte(4) {
				check(slices.Concat(public, r, make([]byte, 32), []byte{m}))
			}
		}
	}
	if VerifyEd25519(private[33:], message, genuine[32:96]) || VerifyEd25519(private[32:], message, genuine[32:95]) {
		t.Error("a key or a signature that is cut short was accepted")
	}
}

func TestEd25519KeyIsReadFromItsPeerID(t *testing.T) {
	_, public, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		t.Fatal(err)
	}
	id, _ := peer.IDFromPublicKey(public)
	want, _ := public.Raw()
	if got, ok := ed25519KeyOf(id); !ok || !bytes.Equal(got, want) {
		t.Errorf("read %x (%v) from %s, want %x", got, ok, id, want)
	}
}
