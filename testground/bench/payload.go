package main

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
)

const (
	payloadBytes = 256
	numberDigits = 16
)

// payload returns the text that record or message number n carries in every
// system. It begins with n, so whoever receives it can check all of it.
func payload(n int) []byte {
	raw := binary.BigEndian.AppendUint64(make([]byte, 0, payloadBytes/2), uint64(n))
	for chance := rand.NewPCG(uint64(n), 0); len(raw) < cap(raw); {
		raw = binary.BigEndian.AppendUint64(raw, chance.Uint64())
	}
	return hex.AppendEncode(make([]byte, 0, payloadBytes), raw)
}

func checkPayload(n int, got []byte) error {
	if !bytes.Equal(got, payload(n)) {
		return fmt.Errorf("payload %d came back as %.40q", n, got)
	}
	return nil
}

// numberOf returns the number of an intact payload.
func numberOf(data []byte) (int, error) {
	n, err := strconv.ParseInt(string(data[:min(len(data), numberDigits)]), 16, 0)
	if err != nil {
		return 0, fmt.Errorf("%.40q is no payload", data)
	}
	return int(n), checkPayload(int(n), data)
}

// macOf returns the key of record number n.
func macOf(n int) string {
	return net.HardwareAddr(binary.BigEndian.AppendUint32([]byte{2, 0}, uint32(n))).String()
}
