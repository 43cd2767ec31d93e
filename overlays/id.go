package overlays

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/bits"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Bits is the width of an ID.
const Bits = 160

// ID is a point on the ring of 2^160, most significant byte first. An experiment
// narrows IDs by leaving the low bits zero.
type ID [Bits / 8]byte

// Hash returns the first 160 bits of the SHA-256 of data.
func Hash(data []byte) ID {
	sum := sha256.Sum256(data)
	return ID(sum[:len(ID{})])
}

// PeerID returns a peer's ID in the first instance of an overlay. A peer ID
// is the peer's public key, or its hash if the key is long.
func PeerID(p peer.ID) ID { return Hash([]byte(p)) }

// IDFrom reads an ID from a message, and reports false if its length is wrong.
func IDFrom(b []byte) (ID, bool) {
	if len(b) != len(ID{}) {
		return ID{}, false
	}
	return ID(b), true
}

// Power returns 2^n, for n below Bits.
func Power(n int) ID {
	var id ID
	id[len(id)-1-n/8] = 1 << (n % 8)
	return id
}

func (a ID) String() string { return hex.EncodeToString(a[:]) }

// Bytes returns the ID as it goes into a message.
func (a ID) Bytes() []byte { return a[:] }

// Compare orders IDs as numbers.
func (a ID) Compare(b ID) int {
	// The first word nearly always decides, and spares the call.
	if x, y := binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(b[:]); x != y {
		return cmp.Compare(x, y)
	}
	return bytes.Compare(a[8:], b[8:])
}

// Add returns a+b around the ring.
func (a ID) Add(b ID) ID {
	a2, a1, a0 := a.words()
	b2, b1, b0 := b.words()
	low, carry := bits.Add64(a0, b0, 0)
	middle, carry := bits.Add64(a1, b1, carry)
	return fromWords(a2+b2+carry, middle, low)
}

// Sub returns a-b around the ring: the clockwise distance from b to a.
func (a ID) Sub(b ID) ID {
	a2, a1, a0 := a.words()
	b2, b1, b0 := b.words()
	low, borrow := bits.Sub64(a0, b0, 0)
	middle, borrow := bits.Sub64(a1, b1, borrow)
	return fromWords(a2-b2-borrow, middle, low)
}

// Next returns the ID after a.
func (a ID) Next() ID { return a.Add(Power(0)) }

// Prev returns the ID before a.
func (a ID) Prev() ID { return a.Sub(Power(0)) }

// Half returns a/2, rounded down.
func (a ID) Half() ID {
	a2, a1, a0 := a.words()
	return fromWords(a2>>1, a1>>1|a2<<63, a0>>1|a1<<63)
}

// Share returns a as a share of the ring, from 0 to 1.
func (a ID) Share() float64 {
	a2, a1, a0 := a.words()
	return math.Ldexp(float64(a2), -32) + math.Ldexp(float64(a1), -96) + math.Ldexp(float64(a0), -Bits)
}

// Bit returns bit i, counted from the most significant.
func (a ID) Bit(i int) int { return int(a[i/8] >> (7 - i%8) & 1) }

// Digit returns digit i, of 1, 2, 4 or 8 bits, counted from the most significant.
func (a ID) Digit(i, width int) int {
	return int(a[i*width/8]>>(8-width-i*width%8)) & (1<<width - 1)
}

// SharedBits returns the length of the prefix that a and b have in common.
func (a ID) SharedBits(b ID) int {
	for i := range a {
		if x := a[i] ^ b[i]; x != 0 {
			return 8*i + bits.LeadingZeros8(x)
		}
	}
	return Bits
}

// Between reports whether a lies strictly between low and high, going clockwise.
// If they are equal, every other ID does.
func (a ID) Between(low, high ID) bool {
	if low.Compare(high) < 0 {
		return low.Compare(a) < 0 && a.Compare(high) < 0
	}
	return low.Compare(a) < 0 || a.Compare(high) < 0
}

func (a ID) words() (high, middle, low uint64) {
	return uint64(binary.BigEndian.Uint32(a[:])), binary.BigEndian.Uint64(a[4:]), binary.BigEndian.Uint64(a[12:])
}

func fromWords(high, middle, low uint64) (id ID) {
	binary.BigEndian.PutUint32(id[:], uint32(high))
	binary.BigEndian.PutUint64(id[4:], middle)
	binary.BigEndian.PutUint64(id[12:], low)
	return id
}
