package rangetree

import (
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	distanceTTL tics = 120
	// unstableTTL replaces distanceTTL if two round trips disagree.
	unstableTTL tics = 5
	// gatherTimeout bounds the wait for several nodes, of which some may be dead.
	gatherTimeout tics = 2

	maxDistances = 4096
)

type distance struct {
	hops  int
	stale time.Time
}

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
	ttl := distanceTTL
	if hops > 1 && longest > hops+hops/4+1 {
		ttl = unstableTTL
	}
	if len(tr.distances) >= maxDistances {
		maps.DeleteFunc(tr.distances, func(_ peer.ID, d distance) bool { return tr.past(d.stale) })
	}
	if tr.distances == nil || len(tr.distances) >= maxDistances {
		tr.distances = map[peer.ID]distance{}
	}
	tr.distances[p.ID] = distance{hops, tr.env.Now().Add(tr.env.Jitter(tr.lasting(ttl)))}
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
	ordered, open := make([]*R, len(items)), len(items)
	for i, item := range items {
		tr.env.Go(func(t *wire.Task) {
			if result, err := ask(t, item); err == nil {
				ordered[i] = &result
			}
			if open--; open == 0 {
				changed.Raise()
			}
		})
	}
	changed.Until(t, tr.lasting(gatherTimeout), func() bool { return open == 0 })
	for _, result := range ordered {
		if result != nil {
			results = append(results, *result)
		}
	}
	return results
}
