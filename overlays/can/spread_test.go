package can

import (
	"testing"
	"time"

	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

// flood follows a broadcast from outside.
type flood struct {
	space                 *space
	owners                *truth.Map
	copies                map[*CAN]int
	sends, lookups, depth int
}

func (s *space) flood(root *CAN, r overlays.Range) *flood {
	s.t.Helper()
	f := &flood{space: s, owners: s.survey(), copies: map[*CAN]int{}}
	f.visit(root, r, 0)
	for i, c := range s.nodes {
		if r.Contains(c.id) != (f.copies[c] > 0) || f.copies[c] > 1 {
			s.t.Fatalf("node %d at %s gets %d copies of a broadcast over %s", i, c.id, f.copies[c], r)
		}
	}
	return f
}

func (f *flood) visit(c *CAN, r overlays.Range, depth int) {
	f.depth = max(f.depth, depth)
	here, branches := c.Spread(r)
	if here {
		f.copies[c]++
	}
	for _, b := range branches {
		if b.Via.IsZero() {
			f.lookups++
			if b.Via = f.owners.Owner(b.Entry); !b.Range.Contains(b.Via.ID) {
				continue
			}
		}
		f.sends++
		if child := f.space.at(b.Via.ID); child != nil {
			f.visit(child, b.Range, depth+1)
			continue
		}
		f.space.host(c).Run(func() { c.drop(b.Via.Peer) })
		f.visit(c, b.Range, depth)
	}
}

func TestBroadcastByArea(t *testing.T) {
	overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
		const size = 256
		s := form(t, seed, size, MinDims, hashed)
		s.RunFor(time.Minute)
		for range 10 {
			if f := s.flood(s.any(), overlays.Everything()); f.sends != size-1 || f.lookups > 0 || f.depth > 5 {
				t.Errorf("%d sends and %d lookups to a depth of %d, want %d, none and at most 5", f.sends, f.lookups, f.depth, size-1)
			}
		}
		ranges := func() {
			for range 100 {
				low := s.key()
				s.flood(s.any(), overlays.Range{Low: low, High: low.Add(overlays.Power(overlays.Bits - 1 - s.Rand().IntN(12)))})
			}
		}
		ranges()
		for range size / 10 {
			s.crash(s.any())
		}
		s.flood(s.any(), overlays.Everything())
		ranges()
	})
}
