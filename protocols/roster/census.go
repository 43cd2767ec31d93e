package roster

import (
	"cmp"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// level is what this release can do. See status.proto.
	level = 1
	// maxMirrors bounds the mirrors that a node which is no member is told of.
	maxMirrors = 16
)

// profile is what a member says of itself that lasts for as long as it runs.
type profile struct {
	site   string
	level  uint32
	mirror bool
}

// Census is what the members, alive or not, can do.
type Census struct {
	Mirrors []Member
	// TooOld run a release that has no sites or mirrors. WithoutSite are the others that have no site.
	TooOld, WithoutSite Group
	Sites               int
}

// Group is some members.
type Group struct {
	Count int
	Named []peer.ID // the first MaxNamed
}

func (g Group) String() string { return Names(g.Named, g.Count) }

func (g *Group) add(id peer.ID) {
	if g.Count++; g.Count <= MaxNamed {
		g.Named = append(g.Named, id)
	}
}

// Census answers from memory. On a client it is a few seconds old. Nobody may change the result.
func (r *Roster) Census() Census {
	if r.self == nil {
		return r.remoteCensus
	}
	if r.census != nil {
		return *r.census
	}
	c, sites := new(Census), map[string]bool{}
	for _, m := range r.sorted {
		switch {
		case m.gone():
			continue
		case m.site != "":
			sites[strings.ToLower(m.site)] = true
		case m.epoch == 0: // it has yet to report
		case m.level < level:
			c.TooOld.add(m.peer.ID)
		default:
			c.WithoutSite.add(m.peer.ID)
		}
		if m.mirror {
			c.Mirrors = append(c.Mirrors, Member{Peer: m.peer, Release: m.release, Alive: m.alive(), Site: m.site, Mirror: true})
		}
	}
	c.Sites, r.census = len(sites), c
	return *c
}

// FeedWanted reports whether a live member wants to hear of changes to records.
func (r *Roster) FeedWanted() bool { return r.count().listening > 0 }

func (r *Roster) censusFor(site string) *CensusReply {
	c := r.Census()
	reply := &CensusReply{
		TooOld: packIDs(c.TooOld.Named), TooOldCount: uint32(c.TooOld.Count),
		WithoutSite: packIDs(c.WithoutSite.Named), WithoutSiteCount: uint32(c.WithoutSite.Count), Sites: uint32(c.Sites),
	}
	mirrors := slices.SortedStableFunc(slices.Values(c.Mirrors), func(a, b Member) int { return cmp.Compare(a.Distance(site), b.Distance(site)) })
	for _, m := range mirrors[:min(len(mirrors), maxMirrors)] {
		reply.Mirrors = append(reply.Mirrors, r.messageOf(r.byPeer[m.Peer.ID]))
	}
	return reply
}

// Distance ranks a member for a node at a site: 0 if it is there too, 1 if not, and 2 if it is unreachable.
func (m Member) Distance(site string) int {
	switch {
	case !m.Alive:
		return 2
	case site == "" || !SameSite(m.Site, site):
		return 1
	}
	return 0
}

func censusFrom(reply *CensusReply) Census {
	mirrors := reply.GetMirrors()
	return Census{
		Mirrors: membersFrom(mirrors[:min(len(mirrors), maxMirrors)]), Sites: int(reply.GetSites()),
		TooOld:      Group{int(reply.GetTooOldCount()), IDsFrom(reply.GetTooOld())},
		WithoutSite: Group{int(reply.GetWithoutSiteCount()), IDsFrom(reply.GetWithoutSite())},
	}
}

func packIDs(ids []peer.ID) (packed [][]byte) {
	for _, id := range ids {
		packed = append(packed, []byte(id))
	}
	return packed
}

// IDsFrom reads the first [MaxNamed] peer IDs of a message, and leaves out any that is malformed.
func IDsFrom(packed [][]byte) (ids []peer.ID) {
	for _, b := range packed[:min(len(packed), MaxNamed)] {
		if id, err := peer.IDFromBytes(b); err == nil {
			ids = append(ids, id)
		}
	}
	return ids
}
