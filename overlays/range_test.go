package overlays

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

// eachSeed runs a property on many seeds, and stops at the first that fails.
func eachSeed(t *testing.T, property func(r *rand.Rand)) {
	t.Helper()
	for seed := range uint64(500) {
		if property(rand.New(rand.NewPCG(seed, 0))); t.Failed() {
			t.Fatalf("seed %d", seed)
		}
	}
}

// someID favours the ends of the space and the bytes that make carries run.
func someID(r *rand.Rand) (id ID) {
	if r.IntN(3) == 0 {
		return ID{19: byte(r.IntN(5))}.Sub(ID{19: 2})
	}
	for i := range id {
		id[i] = []byte{0, 0xff, byte(r.Uint32())}[r.IntN(3)]
	}
	return id
}

func number(id ID) *big.Int { return new(big.Int).SetBytes(id[:]) }

func onRing(n *big.Int) (id ID) {
	n.Mod(n, new(big.Int).Lsh(big.NewInt(1), Bits)).FillBytes(id[:])
	return id
}

func TestIDArithmeticAgreesWithBigIntegers(t *testing.T) {
	eachSeed(t, func(r *rand.Rand) {
		a, b, n := someID(r), someID(r), r.IntN(Bits)
		x, y := number(a), number(b)
		got := []ID{a.Add(b), a.Sub(b), a.Half(), Power(n)}
		want := []ID{onRing(new(big.Int).Add(x, y)), onRing(new(big.Int).Sub(x, y)), onRing(new(big.Int).Rsh(x, 1)), onRing(new(big.Int).Lsh(big.NewInt(1), uint(n)))}
		if !slices.Equal(got, want) {
			t.Errorf("sum, difference, half and power are %v, want %v", got, want)
		}
		if got, want := a.SharedBits(b), Bits-new(big.Int).Xor(x, y).BitLen(); got != want {
			t.Errorf("%s and %s share %d bits, want %d", a, b, got, want)
		}
		width := 1 << r.IntN(4)
		digit := 0
		for i := range width {
			digit = digit<<1 | int(x.Bit(Bits-1-(n/width*width+i)))
		}
		if a.Digit(n/width, width) != digit || a.Bit(n) != int(x.Bit(Bits-1-n)) {
			t.Errorf("bit %d of %s, or the digit of %d bits around it, is wrong", n, a, width)
		}
	})
}

func TestRangeHoldsWhatLiesClockwiseFromLowToHigh(t *testing.T) {
	eachSeed(t, func(r *rand.Rand) {
		span, id := Range{someID(r), someID(r)}, someID(r)
		if want := id.Sub(span.Low).Compare(span.High.Sub(span.Low)) <= 0; span.Contains(id) != want {
			t.Errorf("%s contains %s: want %t", span, id, want)
		}
		if !span.Contains(span.Middle()) || !Arc(id, id).IsEverything() || id.Between(id, span.High) {
			t.Errorf("the middle of %s, or an arc from %s, is wrong", span, id)
		}
		n := r.IntN(Bits + 1)
		block := Block(id, n)
		for _, other := range []ID{span.Low, block.Low, block.High, block.Low.Prev(), block.High.Next()} {
			if block.Contains(other) != (id.SharedBits(other) >= n) {
				t.Errorf("the block of %d bits of %s is wrong about %s", n, id, other)
			}
		}
	})
}

func TestSetsObeyBooleanAlgebraAndStayCanonical(t *testing.T) {
	eachSeed(t, func(r *rand.Rand) {
		var probes []ID
		draw := func() (Set, func(ID) bool) {
			ranges := make([]Range, r.IntN(4))
			for i := range ranges {
				low, high := someID(r), someID(r)
				ranges[i], probes = Range{low, high}, append(probes, low.Prev(), low, high, high.Next())
			}
			return SetOf(ranges...), func(id ID) bool {
				return slices.ContainsFunc(ranges, func(r Range) bool { return r.Contains(id) })
			}
		}
		a, inA := draw()
		b, inB := draw()
		sent, _ := SetFrom(a.Spans())
		sets := []Set{a, sent, a.Complement(), a.Union(b), a.Intersect(b), a.Minus(b)}
		for i, s := range sets {
			for _, id := range probes {
				x, y := inA(id), inB(id)
				if want := []bool{x, x, !x, x || y, x && y, x && !y}[i]; s.Contains(id) != want {
					t.Errorf("operation %d on %v and %v is wrong about %s", i, a, b, id)
				}
			}
			for j, part := range s {
				if part.wraps() || j > 0 && s[j-1].High.Compare(part.Low.Prev()) >= 0 {
					t.Errorf("operation %d gives %v, whose ranges wrap or touch", i, s)
				}
			}
		}
	})
}

func TestMalformedSetsAreRefused(t *testing.T) {
	for name, spans := range map[string][]*Span{
		"short ID": {{Low: []byte{1}, High: ID{}.Bytes()}},
		"missing":  {nil},
		"too many": slices.Repeat([]*Span{Everything().Span()}, MaxSpans+1),
	} {
		if _, ok := SetFrom(spans); ok {
			t.Errorf("%s: accepted", name)
		}
	}
}
