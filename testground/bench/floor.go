package main

import (
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"io"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/waypost/waypost/internal/wire"
)

const (
	floorProtocol = "/bench/floor"
	floorRecords  = 1024
	floorRequest  = 20 // as long as a waypost ID
	floorReply    = ed25519.SignatureSize + payloadBytes
)

// startFloor starts the least that a checked lookup could be: a request and its
// reply on a long-lived stream, and one signature check. There is no routing,
// framing or store. Each request in flight has a stream, to the next host.
func startFloor(ctx context.Context, s spec) (system, error) {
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
	free := make(chan network.Stream, s.InFlight)
	for i := range s.InFlight {
		from, to := hosts[i%len(hosts)], hosts[(i+1)%len(hosts)]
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
