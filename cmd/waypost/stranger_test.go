package main

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

var (
	gnlsProtocol = wire.NewProtocol("gnls", "1.0.0", 1<<20)
	_            = wire.NewMethod[*gnls.WriteRequest, *gnls.WriteReply](gnlsProtocol, gnlsWrite, "write")
)

const gnlsWrite = 2

func prefixed(data []byte) []byte {
	return append(binary.AppendUvarint(nil, uint64(len(data))), data...)
}

// stranger is a program other than waypost that holds the network's key, and
// speaks to a node as docs/protocol.md tells it to.
type stranger struct {
	t      *testing.T
	stream network.Stream
	in     *bufio.Reader
}

func strangersHost(t *testing.T) host.Host {
	h, err := p2p.NewHost(nil, nil)
	must(t, err)
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func visit(t *testing.T, h host.Host, node *process) stranger {
	to, err := peer.AddrInfoFromString(node.status().Addrs[0])
	must(t, err)
	must(t, h.Connect(t.Context(), *to))
	stream, err := h.NewStream(t.Context(), to.ID, protocol.ID(gnlsProtocol.ID))
	must(t, err)
	must(t, stream.SetDeadline(time.Now().Add(waitLimit)))
	s := stranger{t, stream, bufio.NewReader(stream)}

	hello, err := proto.Marshal(&p2p.Hello{Nonce: make([]byte, 32), Contact: &wire.Contact{Peer: []byte(h.ID())}})
	must(t, err)
	s.send(prefixed(hello))
	theirs := s.receive()
	_, err = s.in.Discard(sha256.Size)
	must(t, err)
	secret, err := os.ReadFile(filepath.Join(node.dir, "network.key"))
	must(t, err)
	key := sha256.Sum256(bytes.TrimSpace(secret))
	proof := hmac.New(sha256.New, key[:])
	for _, part := range []string{"waypost-admission-1", "opener", string(h.ID()), string(to.ID), gnlsProtocol.ID, string(hello), string(theirs)} {
		proof.Write(prefixed([]byte(part)))
	}
	s.send(proof.Sum(nil))
	return s
}

func (s stranger) send(data []byte) {
	_, err := s.stream.Write(data)
	must(s.t, err)
}

func (s stranger) receive() []byte {
	size, err := binary.ReadUvarint(s.in)
	must(s.t, err)
	data := make([]byte, size)
	_, err = io.ReadFull(s.in, data)
	must(s.t, err)
	return data
}

// write sends a record whose id is a key to its home, and returns the answer.
func (s stranger) write(id records.Key, record *signed.Envelope) proto.Message {
	request, err := wire.Frame{
		Protocol: gnlsProtocol, Kind: wire.KindRequest, Method: gnlsWrite, ID: 1,
		Route: &wire.Route{Key: gnls.Place("", id).Bytes(), Hops: 1}, Body: &gnls.WriteRequest{Record: record},
	}.Append(nil)
	must(s.t, err)
	s.send(request)
	answer, err := gnlsProtocol.Decode(s.receive())
	must(s.t, err)
	return answer.Body
}

func signedByAStranger(t *testing.T, name, ip string) (records.Key, *signed.Envelope) {
	id, _ := records.NewKey(records.DNS, name)
	address, _ := records.NewKey(records.IP, ip)
	record, err := records.Record{Keys: []records.Key{id, address}}.Normalize()
	must(t, err)
	record.Version = 1
	sealed, err := signed.Sign(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), "", record)
	must(t, err)
	return id, sealed.Envelope
}

func TestForgedRecordIsRefusedAndSaysWhy(t *testing.T) {
	t.Parallel()
	nodes := startNetwork(t, 2)
	s := visit(t, strangersHost(t), nodes[0])
	id, genuine := signedByAStranger(t, "gate.example.org", "192.0.2.1")
	_, forged := signedByAStranger(t, "gate.example.org", "192.0.2.66")
	forged.Signature = genuine.Signature

	failure, _ := s.write(id, forged).(*wire.Failure)
	if failure.GetCode() != wire.Failure_REFUSED || !strings.Contains(failure.GetText(), "signature is not its publisher's") {
		t.Errorf("the forgery got %v", failure)
	}
	if answer, ok := s.write(id, genuine).(*gnls.WriteReply); !ok || answer.Copies != 4 {
		t.Errorf("the genuine record got %v", answer)
	}
	for _, node := range nodes {
		node.do("get", "192.0.2.66").want(exitNotFound)
		node.do("get", "gate.example.org", "--as", "ip").want(exitDone, "192.0.2.1")
	}
}

func TestBadFrameClosesItsStreamAndNothingElse(t *testing.T) {
	t.Parallel()
	node, h := startNode(t), strangersHost(t)
	bystander, conns := visit(t, strangersHost(t), node), map[network.Conn]bool{}
	for name, frame := range map[string][]byte{
		"oversized": binary.AppendUvarint(nil, 1<<30),
		"malformed": prefixed([]byte{byte(wire.KindRequest), 0, gnlsWrite, 1, 0, 0x0a, 0x7f}),
	} {
		s := visit(t, h, node)
		conns[s.stream.Conn()] = true
		s.send(frame)
		if _, err := s.in.ReadByte(); !errors.Is(err, network.ErrReset) {
			t.Errorf("after the %s frame the stream gave %v", name, err)
		}
	}
	if len(conns) != 1 {
		t.Error("a bad frame closed its connection")
	}
	bystander.write(signedByAStranger(t, "gate.example.org", "192.0.2.1"))
	node.do("get", "gate.example.org").want(exitDone, "192.0.2.1")
}
