package roster

import (
	"iter"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// sitesInLine is how many sites may hold a range from afar. Its owner picks the first that is
// not its own, so that is the first or second in line, unless one has joined since.
const sitesInLine = 3

// SameSite reports whether two names are of one site. Case is ignored, so that a slip in
// typing cannot pass for a second site.
func SameSite(a, b string) bool { return strings.EqualFold(a, b) }

// Site returns where this node is.
func (r *Roster) Site() string { return r.config.Site }

// Elsewhere reports whether a member is known to be at another site than this node.
func (r *Roster) Elsewhere(id peer.ID) bool {
	m := r.byPeer[id]
	return m != nil && m.site != "" && !SameSite(m.site, r.config.Site)
}

// NextElsewhere returns the first live member after this node, in order of ID, that is at
// another site and passes a test. It returns nobody if there is none.
func (r *Roster) NextElsewhere(test func(wire.Peer) bool) wire.Peer {
	for m := range r.clockwise(r.self.id) {
		if m.alive() && !m.outside && r.Elsewhere(m.peer.ID) && test(m.peer) {
			return m.peer
		}
	}
	return wire.Peer{}
}

// FarHolders returns the live members that an earlier owner of some places may have picked
// with [Roster.NextElsewhere].
func (r *Roster) FarHolders(places overlays.Set) (peers []wire.Peer) {
	for _, m := range r.firstOfSites(places) {
		if r.worthCalling(m) {
			peers = append(peers, m.peer)
		}
	}
	return peers
}

// firstOfSites returns the members of the first few sites after each of some ranges, as far as
// the first of each site that is alive.
func (r *Roster) firstOfSites(places overlays.Set) (members []*member) {
	if r.Census().Sites < 2 {
		return nil
	}
	for _, part := range places {
		var sites []string
		var left [sitesInLine]int // how many more of each site to take
		for m := range r.clockwise(part.High) {
			i := slices.IndexFunc(sites, func(site string) bool { return SameSite(site, m.site) })
			if i < 0 && m.site != "" && len(sites) < sitesInLine {
				i, sites = len(sites), append(sites, m.site)
				left[i] = reach
			}
			if i < 0 || left[i] == 0 {
				continue
			}
			if left[i]--; m.alive() && !m.outside {
				left[i] = 0
			}
			members = append(members, m)
		}
	}
	return members
}

// clockwise yields the other members once round, from an ID on.
func (r *Roster) clockwise(from overlays.ID) iter.Seq[*member] {
	return func(yield func(*member) bool) {
		first := r.search(from)
		for i := range r.sorted {
			if m := r.sorted[(first+i)%len(r.sorted)]; m != r.self && !m.gone() && !yield(m) {
				return
			}
		}
	}
}
