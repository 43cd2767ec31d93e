package can

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
)

// cells returns the cells from first to last, of the 64 that six bits make.
func cells(first, last int) overlays.Range {
	return overlays.Range{Low: overlays.ID{byte(first << 2)}, High: overlays.Block(overlays.ID{byte(last << 2)}, 6).High}
}

// touch reports whether two of the 64 cells share a face.
func touch(dims, a, b int) bool {
	width, steps := 1<<(6/dims), 0
	for dim := range dims {
		x, y := 0, 0
		for bit := 5 - dim; bit >= 0; bit -= dims {
			x, y = x<<1|a>>bit&1, y<<1|b>>bit&1
		}
		steps += min((x-y+width)%width, (y-x+width)%width)
	}
	return steps == 1
}

func TestZonesAbutWhenTheirCellsShareAFaceOnTheTorus(t *testing.T) {
	overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		for range 2000 {
			dims, ends := 2+random.IntN(2), random.Perm(65)[:4]
			slices.Sort(ends)
			want := false
			for a := ends[0]; a < ends[1]; a++ {
				for b := ends[2]; b < ends[3]; b++ {
					want = want || touch(dims, a, b)
				}
			}
			a, b := torus(dims).zone(cells(ends[0], ends[1]-1)), torus(dims).zone(cells(ends[2], ends[3]-1))
			if a.abuts(b) != want || b.abuts(a) != want {
				t.Fatalf("%d dimensions: %s and %s: abut should be %t", dims, a, b, want)
			}
		}
	})
}

func TestZoneHoldsExactlyThePointsOfItsRange(t *testing.T) {
	for dims := MinDims; dims <= MaxDims; dims++ {
		space := torus(dims)
		ends := []overlays.ID{overlays.Hash([]byte{byte(dims), 0}), overlays.Hash([]byte{byte(dims), 1})}
		slices.SortFunc(ends, overlays.ID.Compare)
		z := space.zone(overlays.Range{Low: ends[0], High: ends[1]})
		for _, id := range []overlays.ID{z.Low.Prev(), z.Low, z.Middle(), z.High, z.High.Next()} {
			p := space.point(id)
			if inside := z.distance(p) == (distance{}); inside != z.Contains(id) || space.id(p) != id {
				t.Errorf("%d dimensions: %s maps back to %s, and inside %s is %t", dims, id, space.id(p), z, inside)
			}
		}
	}
}
