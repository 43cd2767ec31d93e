package p2p_test

import (
	"bufio"
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/wire"
)

// byHand is a stream that follows docs/protocol.md without the driver's code.
type byHand struct {
	t      *testing.T
	stream network.Stream
	in     *bufio.Reader
	proof  []byte // the opener's, not yet sent
}

func bareHost(t *testing.T) host.Host {
	h, err := p2p.NewHost(nil, nil)
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	return h
}

func prefixed(data []byte) []byte {
	return append(binary.AppendUvarint(nil, uint64(len(data))), data...)
}

// handshake sends a hello that claims to be from a peer, and checks the node's proof.
func handshake(t *testing.T, h host.Host, id peer.ID, node p2ptest.Node) *byHand {
	must(t, h.Connect(t.Context(), peer.AddrInfo{ID: node.Self().ID, Addrs: node.Host().Addrs()}))
	stream, err := h.NewStream(t.Context(), node.Self().ID, protocol.ID(testProtocol.ID))
	must(t, err)
	must(t, stream.SetDeadline(time.Now().Add(p2ptest.Timeout)))
	s := &byHand{t: t, stream: stream, in: bufio.NewReader(stream)}
	mine, err := proto.Marshal(&p2p.Hello{Nonce: make([]byte, 32), Contact: &wire.Contact{Peer: []byte(id)}, Flags: 1 << 63})
	must(t, err)
	s.send(prefixed(mine))
	theirs := s.readPrefixed()
	proof := func(role string) []byte {
		mac := hmac.New(sha256.New, p2ptest.Key())
		for _, part := range []string{"waypost-admission-1", role, string(h.ID()), string(node.Self().ID), testProtocol.ID, string(mine), string(theirs)} {
			mac.Write(prefixed([]byte(part)))
		}
		return mac.Sum(nil)
	}
	if !bytes.Equal(s.read(32), proof("acceptor")) {
		t.Fatal("the node's proof is not as documented")
	}
	s.proof = proof("opener")
	return s
}

func (s *byHand) send(parts ...[]byte) {
	_, err := s.stream.Write(slices.Concat(parts...))
	must(s.t, err)
}

func (s *byHand) read(size uint64) []byte {
	data := make([]byte, size)
	_, err := io.ReadFull(s.in, data)
	must(s.t, err)
	return data
}

func (s *byHand) readPrefixed() []byte {
	size, err := binary.ReadUvarint(s.in)
	must(s.t, err)
	return s.read(size)
}

var ping, pong = []byte{5, 1, 0, 0, 7, 0}, []byte{2, 0, 0, 7, 0}

func (s *byHand) wantPong() {
	s.t.Helper()
	if got := s.readPrefixed(); !bytes.Equal(got, pong) {
		s.t.Fatalf("a ping was answered with % x", got)
	}
}

func (s *byHand) wantEnd() {
	s.t.Helper()
	if b, err := s.in.ReadByte(); err == nil || os.IsTimeout(err) {
		s.t.Fatalf("the stream goes on: byte %d, error %v", b, err)
	}
}

func TestNodesOfDifferentNetworksRefuseEachOtherAndSayWhy(t *testing.T) {
	for _, listen := range transports {
		start := func(key string) p2ptest.Node {
			node := p2ptest.StartWith(t, p2p.Config{Listen: listenOn(t, listen), NetworkKey: []byte(key)})
			serveEcho(node)
			return node
		}
		one, two, open := start("one"), start("two"), start("")
		for _, c := range []struct {
			from, to p2ptest.Node
			want     error
		}{{one, two, p2p.ErrWrongKey}, {two, one, p2p.ErrWrongKey}, {one, open, p2p.ErrPeerOpen}, {open, one, p2p.ErrPeerPrivate}} {
			if err := callEcho(c.from, c.to.Self(), 1); !errors.Is(err, c.want) || !errors.Is(err, wire.ErrUnreachable) || !p2p.NotAdmitted(err) {
				t.Errorf("%s: got %v, want %v", listen, err, c.want)
			}
		}
		must(t, callEcho(start(""), open.Self(), 1))
	}
}

func TestAProofAdmitsOneStreamOfOnePeer(t *testing.T) {
	node, h := p2ptest.Start(t, 1)[0], bareHost(t)
	serveEcho(node)
	first := handshake(t, h, h.ID(), node)
	first.send(first.proof, ping)
	first.wantPong()

	replay := handshake(t, h, h.ID(), node)
	replay.send(first.proof, ping)
	replay.wantEnd()

	impostor := handshake(t, h, bareHost(t).ID(), node)
	impostor.send(impostor.proof, ping)
	impostor.wantEnd()

	first.send(ping)
	first.wantPong()
}

func TestABadFrameClosesItsStreamAndNothingElse(t *testing.T) {
	nodes, h := p2ptest.Start(t, 2), bareHost(t)
	serveEcho(nodes...)
	conns := map[network.Conn]bool{}
	for name, frame := range map[string][]byte{
		"oversized":    binary.AppendUvarint(nil, uint64(testProtocol.MaxFrame)+1),
		"no length":    bytes.Repeat([]byte{0xff}, 11),
		"empty":        {0},
		"unknown kind": prefixed([]byte{99, 0, 1, 1, 0}),
		"bad route":    prefixed([]byte{1, 0, 1, 1, 50}),
		"bad body":     prefixed([]byte{1, 0, 1, 1, 0, 0x0a, 0x7f}),
	} {
		t.Log(name)
		s := handshake(t, h, h.ID(), nodes[0])
		s.send(s.proof)
		for _, b := range ping {
			s.send([]byte{b})
		}
		s.wantPong()
		s.send(frame)
		s.wantEnd()
		conns[s.stream.Conn()] = true
		must(t, callEcho(nodes[1], nodes[0].Self(), 1))
	}
	if len(conns) != 1 {
		t.Fatalf("it took %d connections", len(conns))
	}
}

func TestAPeerThatNeverReadsItsRepliesLosesItsStream(t *testing.T) {
	node, h := p2ptest.Start(t, 1)[0], bareHost(t)
	big, closed := &blob{Value: make([]byte, 1e6)}, false
	node.Run(func(env *wire.Env) {
		echo.Handle(env, func(r wire.Request[*blob, *blob]) { r.Reply(big) })
		env.OnClosed(func(wire.Peer) { closed = true })
	})
	s := handshake(t, h, h.ID(), node)
	s.send(s.proof, bytes.Repeat(prefixed([]byte{1, 0, 1, 1, 0}), 100))
	node.Await("the end of the stream", func() bool { return closed })
}
