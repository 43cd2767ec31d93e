package mirror

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
)

// maxGaps bounds the gaps that a mirror keeps apart, and so those in a message.
const maxGaps = 1024

// A Gap is never changed once it is in a list.

func (m *mirror) addGap(g *Gap) {
	m.note.Gaps = normalize(append(m.note.Gaps, g), m.totals.Horizon)
	m.backfill.soon()
}

func (g *Gap) between(from, to int64) *Gap {
	return &Gap{Home: g.Home, Except: g.Except, Unconfirmed: g.Unconfirmed, Inherited: g.Inherited, From: from, To: to}
}

func (g *Gap) sameKind(other *Gap) bool {
	return bytes.Equal(g.Home, other.Home) && bytes.Equal(g.Except, other.Except) && g.Unconfirmed == other.Unconfirmed && g.Inherited == other.Inherited
}

// covers reports whether a home's versions may be missing in the gap.
func (g *Gap) covers(home []byte) bool {
	return bytes.Equal(g.Home, home) || len(g.Home) == 0 && !bytes.Equal(g.Except, home)
}

// normalize returns gaps in order, with those of one kind joined where they touch, and none that
// ends by the horizon. Past maxGaps it drops the oldest that are unconfirmed, and then joins the oldest.
func normalize(gaps []*Gap, horizon int64) (all []*Gap) {
	for _, g := range slices.SortedStableFunc(slices.Values(gaps), func(a, b *Gap) int { return cmp.Compare(a.From, b.From) }) {
		if g.To <= max(g.From, horizon) {
			continue
		}
		if i := slices.IndexFunc(all, func(h *Gap) bool { return h.To >= g.From && h.sameKind(g) }); i >= 0 {
			all[i] = g.between(all[i].From, max(all[i].To, g.To))
		} else {
			all = append(all, g)
		}
	}
	for len(all) > maxGaps {
		if i := slices.IndexFunc(all, (*Gap).GetUnconfirmed); i >= 0 {
			all = slices.Delete(all, i, i+1)
		} else {
			all = slices.Replace(all, 0, 2, &Gap{From: all[0].From, To: max(all[0].To, all[1].To)})
		}
	}
	return all
}

// confirm notes that a version is missing which some home took, in the gaps that may hide it.
func (m *mirror) confirm(lacking *signed.Lineage_Ancestor) {
	at := int64(lacking.Since)
	for i, g := range m.note.Gaps {
		if g.Unconfirmed && g.From <= at+writeTime.Microseconds() && at < g.To && signed.HomeOf(peer.ID(g.Home)) == lacking.Home {
			m.note.Gaps[i] = &Gap{Home: g.Home, From: g.From, To: m.now()}
		}
	}
	for id, h := range m.follower.homes {
		h.lacking = h.lacking || h.standing == silent && signed.HomeOf(id) == lacking.Home
	}
}

// leftAfter returns what is left of a gap once the mirror has all that another has of that time, and
// reports whether that is any less. It is left wherever the other has a gap for the same home.
func (g *Gap) leftAfter(theirs *Coverage) (left []*Gap, less bool) {
	forAll, all := len(g.Home) == 0, slices.Concat(theirs.Gaps, theirs.Homes)
	if !forAll && !slices.ContainsFunc(all, func(h *Gap) bool { return bytes.Equal(h.Home, g.Home) }) {
		return []*Gap{g}, false // the other has never heard of it, or no longer does
	}
	for _, h := range all {
		both := g.between(max(g.From, h.From), min(g.To, h.To))
		switch {
		case !h.covers(g.Home) && !g.covers(h.Home):
			continue
		case len(h.Home) > 0 && (forAll || g.Inherited):
			both.Home, both.Except, both.Inherited, both.Unconfirmed = h.Home, nil, true, h.Unconfirmed
		}
		left = append(left, both)
	}
	left = normalize(left, 0)
	if slices.ContainsFunc(left, func(h *Gap) bool { return h.sameKind(g) && h.From == g.From && h.To == g.To }) {
		return []*Gap{g}, false
	}
	return left, true
}

// forUsers returns when a history begins, and the times after that in which it may lack versions, in order.
func forUsers(gaps []*Gap, horizon int64) (begins int64, after []*Gap) {
	ended := []*Gap{{To: max(horizon, 1)}}
	var open []*Gap // these stay gaps even if they reach back to the beginning
	for _, g := range gaps {
		if g.To == index.Never {
			open = append(open, &Gap{From: g.From, To: g.To})
		} else if !g.Unconfirmed {
			ended = append(ended, &Gap{From: g.From, To: g.To})
		}
	}
	ended = normalize(ended, 0)
	if after = normalize(append(open, ended[1:]...), 0); len(after) > 0 {
		after[0].From = max(after[0].From, ended[0].To)
	}
	return ended[0].To, after
}
