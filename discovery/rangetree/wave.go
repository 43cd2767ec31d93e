package rangetree

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

// wave is one renewal of a fan, which goes through the mesh ring by ring.
type wave struct {
	tr      *Tree
	fan     *fan
	level   int // of the mesh
	bound   int // no server further away has a proxy in range; 0 for no bound
	reached map[peer.ID]bool
	holders []wire.Peer
	targets []*Server
	load    float64
}

func (w *wave) run(t *wire.Task, e *entry) {
	tr, f := w.tr, w.fan
	listings := discovery.List(some(tr, e.ads, maxCopied), tr.env.Now())
	w.level, w.targets = 1, []*Server{tr.self().message()}
	if len(listings) == 0 {
		w.level, w.targets = tr.level, nil
		for _, h := range e.hints {
			w.targets = append(w.targets, h.child.message())
		}
	}
	if reach, _ := tr.extent(); e.span() != everywhere {
		w.bound = reach + e.span() + radius(w.level)
	}
	mesh, kin := tr.meshList(), tr.kin()
	for ring := 1; ring <= f.core+f.spread; ring++ {
		servers := w.unreached(mesh)
		if len(servers) == 0 {
			// A mesh of nearest neighbours may end at the edge of a site. The tree goes on.
			servers, kin = w.unreached(kin), nil
		}
		if ring > f.core {
			listings = nil
		}
		mesh = nil
		for _, r := range gather(tr, t, servers, w.offer(listings)) {
			w.holders, w.load = append(w.holders, r.peer), w.load+r.load()
			mesh, kin = append(mesh, r.Mesh[:min(len(r.Mesh), maxLinks)]...), append(kin, r.Kin[:min(len(r.Kin), maxListed)]...)
			if r.Kind == Held_REPLICATE {
				w.targets = append(w.targets, r.message())
			}
		}
	}
}

func (w *wave) unreached(list []*Server) (servers []server) {
	for _, m := range list {
		if s, ok := serverFrom(m); ok && s.level >= w.level && !w.reached[s.peer.ID] && len(w.reached) <= maxHolders && !w.tr.env.Down(s.peer) {
			w.reached[s.peer.ID] = true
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

func (w *wave) offer(listings []*discovery.Listing) func(*wire.Task, server) (holder, error) {
	tr, f := w.tr, w.fan
	return func(t *wire.Task, s server) (holder, error) {
		hops, err := tr.measure(t, s.peer)
		if err != nil || w.bound > 0 && hops > w.bound {
			return holder{}, errRejected
		}
		held, err := hold.Call(t, tr.env, s.peer, &Copy{
			Service: f.service, Spread: uint32(f.spread), Core: uint32(f.core), Hops: uint32(hops),
			Listings: listings, Targets: some(tr, w.targets, maxTargets),
		})
		if err != nil || held.Kind == Held_NOTHING {
			return holder{}, errRejected
		}
		return holder{s, held}, nil
	}
}
