package rangetree

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	distanceLife tics = 120
	// shakyLife takes its place if two round trips disagree.
	shakyLife tics = 5
	// askPatience bounds the wait for several nodes, of which some may be dead.
	askPatience tics = 2

	maxDistances = 4096
	// falloff is what each hop leaves of a server's share of the lookups. Servers
	// stand some four hops apart, so a step of the mesh leaves about a sixth: one
	// over the number of neighbours, as the paper asks.
	falloff = 0.64
)

type distance struct {
	hops  int
	stale time.Time
}

// server is a node, and its level when last heard of.
type server struct {
	peer  wire.Peer
	level int
}

func serverFrom(m *Server) (server, bool) {
	p, ok := wire.PeerFrom(m.GetContact())
	return server{p, int(m.GetLevel())}, ok && !p.IsClient() && m.Level <= maxLevel
}

// maxListed bounds a list of servers in a message. A node's children all fit.
const maxListed = maxChildren * maxLevel

func serversFrom(lists ...[]*Server) (servers []server) {
	for _, list := range lists {
		for _, m := range list[:min(len(list), maxListed)] {
			if s, ok := serverFrom(m); ok {
				servers = append(servers, s)
			}
		}
	}
	return servers
}

func (s server) message() *Server {
	if s.peer.IsZero() {
		return nil
	}
	return &Server{Contact: s.peer.Contact(), Level: uint32(s.level)}
}

func (tr *Tree) self() server { return server{tr.env.Self(), tr.level} }

// hops returns the distance to a node, if it was measured lately.
func (tr *Tree) hops(id peer.ID) (int, bool) {
	if id == tr.env.Self().ID {
		return 0, true
	}
	d, ok := tr.distances[id]
	return d.hops, ok && !tr.past(d.stale)
}

// measure returns the distance to a node. A queue on the way can only lengthen a
// round trip, so the shorter of two counts.
func (tr *Tree) measure(t *wire.Task, p wire.Peer) (int, error) {
	if hops, ok := tr.hops(p.ID); ok {
		return hops, nil
	}
	hops, longest := maxHops, 0
	for try := 0; try < 2 && hops > 1; try++ {
		rtt, err := tr.env.Ping(t, protocol, p)
		if err != nil {
			return 0, err
		}
		one := max(int((rtt+tr.config.Hop-1)/tr.config.Hop), 1)
		hops, longest = min(hops, one), max(longest, one)
	}
	life := distanceLife
	if hops > 1 && longest > hops+hops/4+1 {
		life = shakyLife
	}
	if len(tr.distances) >= maxDistances {
		maps.DeleteFunc(tr.distances, func(_ peer.ID, d distance) bool { return tr.past(d.stale) })
	}
	if tr.distances == nil || len(tr.distances) >= maxDistances {
		tr.distances = map[peer.ID]distance{}
	}
	tr.distances[p.ID] = distance{hops, tr.env.Now().Add(tr.env.Jitter(tr.lasting(life)))}
	return hops, nil
}

// measureAll measures the peers whose distance is not known, and returns how many those were.
func (tr *Tree) measureAll(t *wire.Task, peers []wire.Peer) int {
	var unknown []wire.Peer
	for _, p := range peers {
		if _, ok := tr.hops(p.ID); !ok && !tr.env.Down(p) {
			unknown = append(unknown, p)
		}
	}
	gather(tr, t, unknown, tr.measure)
	return len(unknown)
}

// gather runs ask for all items at once, and returns the results that come in
// time, in the order of the items. Late ones are dropped.
func gather[T, R any](tr *Tree, t *wire.Task, items []T, ask func(*wire.Task, T) (R, error)) (results []R) {
	var changed wire.Signal
	slots, open := make([]*R, len(items)), len(items)
	for i, item := range items {
		tr.env.Go(func(t *wire.Task) {
			if result, err := ask(t, item); err == nil {
				slots[i] = &result
			}
			if open--; open == 0 {
				changed.Raise()
			}
		})
	}
	changed.Until(t, tr.lasting(askPatience), func() bool { return open == 0 })
	for _, slot := range slots {
		if slot != nil {
			results = append(results, *slot)
		}
	}
	return results
}

// lot is a choice and its place in a draw.
type lot[T any] struct {
	item T
	key  float64
}

// ticket returns a key for a draw, in which the chance to come first falls
// geometrically with distance.
func (tr *Tree) ticket(hops int) float64 {
	key := tr.env.Rand().ExpFloat64()
	for range min(hops, 256) {
		key /= falloff
	}
	return key
}

// drawn returns the first most items of a draw.
func drawn[T any](lots []lot[T], most int) []T {
	slices.SortStableFunc(lots, func(a, b lot[T]) int { return cmp.Compare(a.key, b.key) })
	items := make([]T, min(len(lots), most))
	for i := range items {
		items[i] = lots[i].item
	}
	return items
}

// some returns at most count of the items, at random. It leaves them as they are.
func some[T any](tr *Tree, items []T, count int) []T {
	items = slices.Clone(items)
	tr.env.Rand().Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items[:min(len(items), count)]
}
