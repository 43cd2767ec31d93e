package rangetree

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

// renewal is one sending of a service's copies, which goes through the mesh ring by
// ring.
type renewal struct {
	tr            *Tree
	dissemination *dissemination
	level         int // of the mesh
	bound         int // no server further away has a proxy in range; 0 for no bound
	reached       map[peer.ID]bool
	holders       []wire.Peer
	targets       []*Server
	load          float64
}

func (rn *renewal) run(t *wire.Task, e *entry) {
	tr, d := rn.tr, rn.dissemination
	listings := discovery.List(sample(tr, e.ads, maxCopied), tr.env.Now())
	rn.level, rn.targets = 1, []*Server{tr.self().message()}
	if len(listings) == 0 {
		rn.level, rn.targets = tr.level, nil
		for _, h := range e.hints {
			rn.targets = append(rn.targets, h.child.message())
		}
	}
	if reach, _ := tr.extent(); e.span() != everywhere {
		rn.bound = reach + e.span() + radius(rn.level)
	}
	mesh, kin := tr.meshList(), tr.kin()
	for ring := 1; ring <= d.core+d.spread; ring++ {
		servers := rn.unreached(mesh)
		if len(servers) == 0 {
			// A mesh of nearest neighbours may end at the edge of a site. Go on along the tree's
			// own links.
			servers, kin = rn.unreached(kin), nil
		}
		if ring > d.core {
			listings = nil
		}
		mesh = nil
		for _, r := range gather(tr, t, servers, rn.offer(listings)) {
			rn.holders, rn.load = append(rn.holders, r.peer), rn.load+r.load()
			mesh, kin = append(mesh, r.Mesh[:min(len(r.Mesh), maxLinks)]...), append(kin, r.Kin[:min(len(r.Kin), maxListed)]...)
			if r.Kind == Held_REPLICATE {
				rn.targets = append(rn.targets, r.message())
			}
		}
	}
}

func (rn *renewal) unreached(list []*Server) (servers []server) {
	for _, m := range list {
		if s, ok := serverFrom(m); ok && s.level >= rn.level && !rn.reached[s.peer.ID] && len(rn.reached) <= maxHolders && !rn.tr.env.Down(s.peer) {
			rn.reached[s.peer.ID] = true
			servers = append(servers, s)
		}
	}
	return servers
}

// holder is a server that took a copy.
type holder struct {
	server
	*Held
}

func (h holder) load() float64 {
	if h.Load >= 0 { // which NaN is not
		return float64(min(h.Load, 1))
	}
	return 0
}

func (rn *renewal) offer(listings []*discovery.Listing) func(*wire.Task, server) (holder, error) {
	tr, d := rn.tr, rn.dissemination
	return func(t *wire.Task, s server) (holder, error) {
		hops, err := tr.measure(t, s.peer)
		if err != nil || rn.bound > 0 && hops > rn.bound {
			return holder{}, errRejected
		}
		held, err := hold.Call(t, tr.env, s.peer, &Copy{
			Service: d.service, Spread: uint32(d.spread), Core: uint32(d.core), Hops: uint32(hops),
			Listings: listings, Targets: sample(tr, rn.targets, maxTargets),
		})
		if err != nil || held.Kind == Held_NOTHING {
			return holder{}, errRejected
		}
		return holder{s, held}, nil
	}
}
