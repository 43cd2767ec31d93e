package wire_test

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
)

func encode(tb testing.TB, f wire.Frame) []byte {
	tb.Helper()
	data, err := f.Append(nil)
	if err != nil {
		tb.Fatal(err)
	}
	size, n := binary.Uvarint(data)
	if int(size) != len(data)-n {
		tb.Fatalf("a frame of %d bytes has the prefix %d", len(data)-n, size)
	}
	return data[n:]
}

// The same bytes stand in docs/protocol.md.
func TestFrameLayoutNeverChanges(t *testing.T) {
	f := wire.Frame{Protocol: protocol, Kind: wire.KindRequest, Method: 1, ID: 300, Route: &wire.Route{Hops: 2}, Body: &text{Value: "hi"}}
	if got, want := hex.EncodeToString(encode(t, f)), "010001ac020318020a026869"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func FuzzDecodeAcceptsOnlyFramesThatSurviveEncoding(f *testing.F) {
	for _, frame := range []wire.Frame{
		{Kind: wire.KindRequest, Method: 1, ID: 1 << 40, Route: &wire.Route{Key: []byte("key"), Trace: true}, Body: &text{Value: "hi"}},
		{Kind: wire.KindReply, Method: 2, Instance: 1, Route: &wire.Route{}, Body: &text{}},
		{Kind: wire.KindFailure, Method: 9, Body: &wire.Failure{Code: wire.Failure_BUSY, Text: "busy"}},
		{Kind: wire.KindProbe, Method: 1},
	} {
		frame.Protocol = protocol
		data := encode(f, frame)
		for cut := range len(data) + 1 {
			f.Add(data[:cut])
		}
	}
	f.Add(append([]byte{1, 0, 1, 0}, binary.AppendUvarint(nil, 1<<64-1)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := protocol.Decode(data)
		if err != nil || len(data) > protocol.MaxFrame/2 {
			return
		}
		again, err := protocol.Decode(encode(t, got))
		if err != nil || again.Kind != got.Kind || again.Instance != got.Instance || again.Method != got.Method ||
			again.ID != got.ID || !proto.Equal(again.Route, got.Route) || !proto.Equal(again.Body, got.Body) {
			t.Fatalf("%+v became %+v, error %v", got, again, err)
		}
	})
}

func TestASignatureHoldsOnlyForItsSignerAndData(t *testing.T) {
	var last peer.ID
	for _, kind := range []int{crypto.Ed25519, crypto.ECDSA, crypto.Secp256k1} {
		key, _, err := crypto.GenerateKeyPairWithReader(kind, 0, rand.Reader)
		if err != nil {
			t.Fatal(err)
		}
		id, _ := peer.IDFromPrivateKey(key)
		data := []byte("data")
		signature, err := wire.Sign(key, data)
		if err != nil || !wire.Verify(id, data, signature) {
			t.Errorf("%s: a true signature fails (error %v)", key.Type(), err)
		}
		if wire.Verify(last, data, signature) || wire.Verify(id, bytes.ToUpper(data), signature) || wire.Verify(id, data, signature[:9]) {
			t.Errorf("%s: a false signature holds", key.Type())
		}
		last = id
	}
}
