package p2p

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
)

const (
	fuzzOpener, fuzzAcceptor peer.ID = "opener", "acceptor"
	fuzzProtocol                     = "/waypost/fuzz/1.0.0"
)

// mockStream and mockConn have what admission asks of a stream from fuzzOpener.
type (
	mockStream struct{ network.Stream }
	mockConn   struct{ network.Conn }
)

func (mockStream) SetDeadline(time.Time) error { return nil }
func (mockStream) Protocol() protocol.ID       { return fuzzProtocol }
func (mockStream) Conn() network.Conn          { return mockConn{} }
func (mockConn) RemotePeer() peer.ID           { return fuzzOpener }

// mockOpener says hello, and answers the acceptor's with a proof and then frames.
type mockOpener struct {
	bytes.Buffer
	admission     admission
	hello, frames []byte
}

func (o *mockOpener) Write(answer []byte) (int, error) {
	theirs, err := readHello(bytes.NewReader(answer))
	o.Buffer.Write(o.admission.proof(roleOpener, transcript{fuzzOpener, fuzzAcceptor, fuzzProtocol, o.hello, theirs}))
	o.Buffer.Write(o.frames)
	return len(answer), err
}

func FuzzOnlyASoundHelloWithTheKeyIsAdmitted(f *testing.F) {
	nonce, own := make([]byte, nonceLen), &wire.Contact{Peer: []byte(fuzzOpener), Addrs: [][]byte{{4, 127, 0, 0, 1, 6, 0, 1}}, Epoch: 1}
	for _, h := range []*Hello{
		{Nonce: nonce, Contact: own, Flags: 1 << 63},
		{Nonce: nonce, Contact: own, Open: true},
		{Nonce: nonce[1:], Contact: own},
		{Nonce: nonce},
		{Nonce: nonce, Contact: &wire.Contact{Peer: []byte("another")}},
		{Nonce: nonce, Contact: &wire.Contact{Peer: own.Peer, Addrs: make([][]byte, wire.MaxAddrs+1)}},
		{Nonce: nonce, Contact: &wire.Contact{Peer: own.Peer, Addrs: [][]byte{make([]byte, wire.MaxAddrLen+1)}}},
	} {
		data, err := proto.Marshal(h)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(prefixed(data), true)
		f.Add(prefixed(data), false)
	}
	f.Add(binary.AppendUvarint(nil, maxHello+1), true)
	f.Add(bytes.Repeat([]byte{0xff}, 11), true)

	acceptor, self := newAdmission([]byte("the key")), newPeer(fuzzAcceptor, nil, 1)
	f.Fuzz(func(t *testing.T, sent []byte, hasKey bool) {
		opener := &mockOpener{admission: newAdmission([]byte("another key")), frames: []byte("frames")}
		if hasKey {
			opener.admission = acceptor
		}
		var h Hello
		size, n := binary.Uvarint(sent)
		sound := n > 0 && size <= maxHello && size <= uint64(len(sent)-n)
		if sound {
			sent = sent[:n+int(size)]
			opener.hello = sent[n:]
			sound = proto.Unmarshal(opener.hello, &h) == nil
		}
		claimed, withinLimits := wire.PeerFrom(h.Contact)
		sound = sound && withinLimits && claimed.ID == fuzzOpener && len(h.Nonce) == nonceLen && !h.Open

		opener.Buffer.Write(sent)
		s := &stream{raw: mockStream{}, rw: opener}
		err := acceptor.accept(s, self)
		if want := sound && hasKey; (err == nil) != want || s.peer.IsZero() == want {
			t.Fatalf("admitted should be %t, but the peer is %q and the error %v", want, string(s.peer.ID), err)
		}
		if err == nil && !bytes.Equal(opener.Bytes(), opener.frames) {
			t.Fatalf("admission left %q of the frames", opener.Bytes())
		}
	})
}

// pieces gives data in reads of the sizes in turn, and io.EOF with the last.
type pieces struct {
	data, sizes []byte
	reads       int
}

func (p *pieces) Read(buf []byte) (int, error) {
	if len(p.sizes) > 0 {
		size := int(p.sizes[p.reads%len(p.sizes)])
		buf = buf[:min(len(buf), 1+size*size)]
	}
	n := copy(buf, p.data)
	if p.data, p.reads = p.data[n:], p.reads+1; len(p.data) == 0 {
		return n, io.EOF
	}
	return n, nil
}

// cutWhole is framing with all the bytes at hand. It stops at a bad length.
func cutWhole(data []byte, limit int) (frames [][]byte, bad bool) {
	for {
		size, n := binary.Uvarint(data)
		if bad = n < 0 || size > uint64(limit); bad || n == 0 || int(size) > len(data)-n {
			return frames, bad
		}
		frames, data = append(frames, data[n:][:size]), data[n+int(size):]
	}
}

func FuzzFramesAreTheSameHoweverTheBytesArrive(f *testing.F) {
	const limit = 2 * burstBuffer
	// Short inputs are repeated, so that they reach past both buffers.
	f.Add([]byte{5, 1, 0, 0, 7, 0, 0}, uint16(0), []byte{0})
	f.Add([]byte{5, 1, 0, 0, 7, 0, 0}, uint16(20_000), []byte{})
	f.Add(bytes.Repeat([]byte{0xff}, 11), uint16(0), []byte{0})
	for _, size := range []uint64{idleBuffer - 2, idleBuffer - 1, burstBuffer - 3, burstBuffer, limit, limit + 1} {
		f.Add(append(binary.AppendUvarint(nil, size), 1, 2, 3), uint16(40_000), []byte{3, 255, 40})
	}
	f.Fuzz(func(t *testing.T, part []byte, repeats uint16, sizes []byte) {
		data := bytes.Repeat(part, 1+min(int(repeats), 2*limit/max(len(part), 1)))
		r := &frameReader{from: &pieces{data: data, sizes: sizes}}
		var got [][]byte
		var err error
		for err == nil {
			var frame []byte
			if frame, err = r.next(limit); frame != nil {
				got = append(got, slices.Clone(frame))
			} else if err == nil {
				err = r.fill()
			}
			if len(r.borrowed) > limit+binary.MaxVarintLen64 {
				t.Fatalf("the reader holds %d bytes", len(r.borrowed))
			}
		}
		want, bad := cutWhole(data, limit)
		if !slices.EqualFunc(got, want, bytes.Equal) || errors.Is(err, io.EOF) == bad {
			t.Fatalf("got %d frames and %v, want %d, with a bad length after them: %t", len(got), err, len(want), bad)
		}
	})
}
