// Package baseline holds the searches that chapter 3 of Teoh's thesis compares
// PASS with. They flood, so only experiments run them.
//
// All three pass a search on until its depth is spent, except at a node that
// knows a provider. As in the thesis, a node does not notice a search that it has
// seen before.
//
// The thesis describes sector search as one random walk from each sector head,
// but the traffic that it reports (13, 218 and 3,449 messages at depths 1 to 3)
// is that of a flood over the fingers. This package follows the figures.
package baseline

import (
	"slices"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// The schemes' names.
const (
	// BFS asks all of a node's random neighbours. Providers advertise to nobody.
	BFS = "bfs"
	// RandomBFS asks ten of them.
	RandomBFS = "random-bfs"
	// Sector asks the routing table. Providers advertise to ten nodes of their own.
	Sector = "sector"
)

// MaxDepth bounds a search, whose cost grows exponentially with it.
const MaxDepth = 4

const (
	minNeighbours, maxNeighbours = 30, 40
	// fanOut is both the k of random BFS and the directory nodes of sector search.
	fanOut = 10
	// hopTimeout is how long a node waits for each hop that a search has left.
	hopTimeout = 2 * time.Second
)

var (
	protocol = wire.NewProtocol("baseline", "1.0.0", discovery.MaxFrame)
	flood    = wire.NewSlowMethod[*Flood, *discovery.Found](protocol, 1, "flood", overlays.RouteDeadline)
	keep     = wire.NewSlowMethod[*discovery.Listing, *wire.Empty](protocol, 2, "keep", overlays.RouteDeadline)
)

// Baseline is one node's part in the three schemes.
type Baseline struct {
	env        *wire.Env
	overlay    overlays.Overlay
	services   *discovery.Services
	depth      int
	neighbours []wire.Peer
}

// Register adds the schemes to a node's services. Its searches go depth hops.
func Register(env *wire.Env, o overlays.Overlay, s *discovery.Services, depth int) *Baseline {
	b := &Baseline{env: env, overlay: o, services: s, depth: depth}
	flood.Handle(env, b.serveFlood)
	keep.Handle(env, b.serveKeep)
	for _, name := range []string{BFS, RandomBFS, Sector} {
		s.Register(name, b)
	}
	return b
}

// Meet gives the node the neighbours of an unstructured network, which the two
// kinds of BFS need: the owners of 30 to 40 random keys.
func (b *Baseline) Meet(t *wire.Task) {
	random := b.env.Rand()
	t.All(minNeighbours+random.IntN(maxNeighbours-minNeighbours+1), func(t *wire.Task, _ int) {
		var key overlays.ID
		for i := range key {
			key[i] = byte(random.Uint32())
		}
		loc, err := b.overlay.Router().Locate(t, key, 0)
		p := loc.Owner.Peer
		if err == nil && p.ID != b.env.Self().ID && !slices.ContainsFunc(b.neighbours, func(have wire.Peer) bool { return have.ID == p.ID }) {
			b.neighbours = append(b.neighbours, p)
		}
	})
}

// Publish implements [discovery.Scheme]. Each version goes to other directory
// nodes, so a withdrawal takes effect through probes and the lease.
func (b *Baseline) Publish(t *wire.Task, ad *discovery.Ad) error {
	if ad.Scheme == Sector {
		discovery.AskAll(t, b.env, keep, b.some(b.targets(Sector)), ad.Listing(b.env.Now()), hopTimeout)
	}
	return b.services.Directory.Put(ad)
}

// Find implements [discovery.Scheme].
func (b *Baseline) Find(t *wire.Task, q discovery.Query) (discovery.Answer, error) {
	found := b.search(t, q, b.depth)
	answer := b.services.Survey.Confirm(t, q, discovery.OpenAll(t, b.env, found.Listings))
	answer.Messages += int(found.Messages)
	return answer, nil
}

func (b *Baseline) search(t *wire.Task, q discovery.Query, depth int) *discovery.Found {
	found := &discovery.Found{Listings: discovery.List(b.services.Directory.Select(q), b.env.Now())}
	if len(found.Listings) > 0 || depth == 0 {
		return found
	}
	targets := b.targets(q.Scheme)
	found.Messages = uint32(len(targets))
	next := &Flood{Question: q.Question(), Depth: uint32(depth - 1)}
	for _, below := range discovery.AskAll(t, b.env, flood, targets, next, time.Duration(depth)*hopTimeout) {
		found.Listings = discovery.Merge(found.Listings, below.Listings)
		found.Messages += below.Messages
	}
	return found
}

func (b *Baseline) targets(scheme string) []wire.Peer {
	switch scheme {
	case BFS:
		return b.neighbours
	case RandomBFS:
		return b.some(slices.Clone(b.neighbours))
	}
	var peers []wire.Peer
	for _, l := range discovery.RoutingTable(b.overlay) {
		peers = append(peers, l.Node.Peer)
	}
	return peers
}

// some shuffles peers and returns the first few.
func (b *Baseline) some(peers []wire.Peer) []wire.Peer {
	b.env.Rand().Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers[:min(len(peers), fanOut)]
}

func (b *Baseline) serveFlood(req wire.Request[*Flood, *discovery.Found]) {
	q, err := discovery.QueryFrom(req.Body.Question)
	if err != nil || req.Body.Depth >= MaxDepth {
		req.Fail(wire.Refuse("the search is malformed or too deep"))
		return
	}
	b.env.Go(func(t *wire.Task) { req.Reply(b.search(t, q, int(req.Body.Depth))) })
}

func (b *Baseline) serveKeep(req wire.Request[*discovery.Listing, *wire.Empty]) {
	b.env.Go(func(t *wire.Task) {
		ad, err := discovery.Open(t, b.env, req.Body)
		if err == nil {
			err = b.services.Directory.Put(ad)
		}
		req.Finish(&wire.Empty{}, err)
	})
}
