package proximity

import "github.com/waypost/waypost/overlays"

// groupBits is the width of the digits by which IDs are grouped. Narrower ones
// save a few more long links, and make the tree deeper.
const groupBits = 4

// Grouped returns o with a broadcast that crosses to each group of near nodes
// once. Chord would send to each of its successors itself, though the last ten
// may all be at one other site.
func Grouped(o overlays.Overlay) overlays.Overlay { return grouped{o} }

type grouped struct{ overlays.Overlay }

// Spread joins adjacent branches whose nodes have a digit more in common with
// each other than with this node. The first of them passes the broadcast on.
func (g grouped) Spread(r overlays.Range) (bool, []overlays.Branch) {
	here, branches := g.Overlay.Spread(r)
	self := g.Self().ID
	joined := branches[:0]
	for _, b := range branches {
		if len(joined) > 0 {
			if last := &joined[len(joined)-1]; last.Range.High.Next() == b.Range.Low && together(self, last.Via, b.Via) {
				last.Range.High = b.Range.High
				continue
			}
		}
		joined = append(joined, b)
	}
	return here, joined
}

func together(self overlays.ID, a, b overlays.Node) bool {
	return !a.IsZero() && !b.IsZero() && a.ID.SharedBits(b.ID)/groupBits > self.SharedBits(a.ID)/groupBits
}
