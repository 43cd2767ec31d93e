package main

import (
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/waypost/waypost/internal/wire"
)

const (
	floorProtocol = "/bench/floor"
	floorRecords  = 1024
	floorRequest  = 20 // as long as a waypost ID
	floorReply    = ed25519.SignatureSize + payloadBytes
)

// floor is the least that a checked lookup could be: a request and its reply on
// a long-lived stream, and one signature check. There is no routing, framing or store.
type floor struct {
	// mesh sends from any host to any other, as lookups do. Without it each host asks
	// only the next, over so few connections that all stay in the processor's cache.
	mesh bool
}

// streams lists the two hosts of each stream, in the order of their use.
func (f floor) streams(s spec) (ends [][2]int) {
	for i := range s.InFlight {
		ends = append(ends, [2]int{i % s.Hosts, (i + 1) % s.Hosts})
	}
	if !f.mesh {
		return ends
	}
	for from := range s.Hosts {
		for to := range from {
			ends = append(ends, [2]int{from, to})
		}
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(ends), func(i, j int) { ends[i], ends[j] = ends[j], ends[i] })
	return ends
}

func (f floor) start(ctx context.Context, s spec) (system, error) {
	hosts, err := newHosts(s.Hosts)
	if err != nil {
		return nil, err
	}
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	replies := make([][]byte, floorRecords)
	for n := range replies {
		replies[n] = append(ed25519.Sign(private, payload(n)), payload(n)...)
	}
	for _, h := range hosts {
		h.SetStreamHandler(floorProtocol, func(stream network.Stream) { serveFloor(stream, replies) })
	}
	streams := f.streams(s)
	free := make(chan network.Stream, len(streams))
	for _, ends := range streams {
		from, to := hosts[ends[0]], hosts[ends[1]]
		if err := connect(ctx, from, to); err != nil {
			return nil, err
		}
		stream, err := from.NewStream(ctx, to.ID(), floorProtocol)
		if err == nil {
			err = askFloor(stream, public, 0) // libp2p resets a stream that stays silent at first
		}
		if err != nil {
			return nil, err
		}
		free <- stream
	}
	op := func(_ context.Context, i int) error {
		stream := <-free
		defer func() { free <- stream }()
		return askFloor(stream, public, i%floorRecords)
	}
	return system{lookup: func(context.Context, int) (operation, error) { return op, nil }}, nil
}

func serveFloor(stream network.Stream, replies [][]byte) {
	request := make([]byte, floorRequest)
	for {
		_, err := io.ReadFull(stream, request)
		if err == nil {
			_, err = stream.Write(replies[binary.BigEndian.Uint32(request)%floorRecords])
		}
		if err != nil {
			_ = stream.Reset()
			return
		}
	}
}

func askFloor(stream network.Stream, publisher ed25519.PublicKey, n int) error {
	buf := make([]byte, floorReply)
	binary.BigEndian.PutUint32(buf, uint32(n))
	if _, err := stream.Write(buf[:floorRequest]); err != nil {
		return err
	}
	if _, err := io.ReadFull(stream, buf); err != nil {
		return err
	}
	signature, data := buf[:ed25519.SignatureSize], buf[ed25519.SignatureSize:]
	if !wire.VerifyEd25519(publisher, data, signature) {
		return errors.New("the reply is forged")
	}
	return checkPayload(n, data)
}
