package gnls

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// node is what the parts of GNLS share: the state of each range, the store, and each
// other. invariants_test.go says what holds of it between steps.
type node struct {
	env     *wire.Env
	overlay overlays.Overlay
	router  *overlays.Router
	tree    *broadcast.Tree
	config  Config
	store   *storage.Store

	ranges     ranges.Map[ranges.State] // changed only by move
	shards     []overlays.Shard         // what the overlay gives us, with one heir for each replica
	owned      overlays.Set             // the ranges of those shards
	lastChange time.Time                // when a range last moved, or an owner compared with us; surplus rows linger after it
	changed    wire.Signal              // raised when a range moves or a replica catches up

	ready, leaving bool
	hasLeft        bool // at some time, even if it has come back
	onReady        func()

	verifier    verifier
	home        home
	placement   placement
	replicator  replicator
	outbox      outbox
	lookups     lookups
	searcher    searcher
	takeover    takeover
	collector   collector
	handoff     handoff
	replicas    replicas
	leases      leases
	antiEntropy antiEntropy
	scrubber    scrubber
	resumer     resumer
	partial     partial
	returns     returns
}

// followOverlay moves the ranges that the overlay has given to this node, or taken from it.
func (n *node) followOverlay() {
	n.shards = n.placement.shardsWith(n.config.Replicas - 1)
	parts := make([]overlays.Range, len(n.shards))
	for i, shard := range n.shards {
		parts[i] = shard.Range
	}
	if owned := overlays.SetOf(parts...); !slices.Equal(owned, n.owned) {
		gained, lost := owned.Minus(n.owned), n.owned.Minus(owned)
		n.owned = owned
		n.leases.reassign(gained, ranges.Gained)
		n.move(lost, ranges.Lost)
		n.scrubber.watchForHeal(gained, lost)
	}
	n.replicas.assign()
}

// move applies an event to some IDs, and starts the work that their new states call for.
func (n *node) move(ids overlays.Set, event ranges.Event[ranges.State]) {
	moved := n.ranges.Move(ids, event)
	if len(moved) == 0 {
		return
	}
	n.lastChange = n.env.Now()
	entered := func(states ...ranges.State) bool { return len(moved.Intersect(n.ranges.In(states...))) > 0 }
	if entered(ranges.Acquiring, ranges.Promoting, ranges.Rebuilding) {
		n.takeover.job.Kick()
	}
	if entered(ranges.Compared...) {
		n.replicas.renew()
		n.outbox.job.Kick()
		n.config.Mirrors.Changed()
	}
	// A node that has just started may have rows of any range on its disk.
	if entered(ranges.Foreign, ranges.HandingOff) || !n.handoff.done {
		n.handoff.schedule()
	}
	n.resumer.note()
	n.checkReady()
}

func (n *node) checkReady() {
	if !n.ready && n.handoff.done && len(n.owned) > 0 && n.ranges.In(n.finalStates()...).Covers(n.owned) {
		n.ready = true
		n.onReady()
	}
	n.changed.Raise()
}

// finalStates returns the states in which a takeover ends.
func (n *node) finalStates() []ranges.State {
	if n.config.Repair == LazyRepair {
		return ranges.Compared
	}
	return ranges.Serving
}

// is reports whether a place is in one of some states.
func (n *node) is(at overlays.ID, states ...ranges.State) bool {
	return slices.Contains(states, n.ranges.At(at))
}

func (n *node) alone() bool { return len(overlays.Gateways(n.overlay)) == 0 }

// wantedReplicas returns how many nodes would hold each row if every member were reachable.
func (n *node) wantedReplicas() int {
	if n.config.Roster == nil {
		return 0
	}
	return min(n.config.Replicas, n.config.Roster.Size())
}

func (n *node) shardAt(at overlays.ID) (shard overlays.Shard, owned bool) {
	for _, shard := range n.shards {
		if shard.Range.Contains(at) {
			return shard, true
		}
	}
	return overlays.Shard{}, false
}

// heir is a node, and the places for which it is in line.
type heir struct {
	peer   wire.Peer
	places overlays.Set
}

// heirs returns the nodes that a new owner asks first. Even with no replicas there is
// one, since the first in line is the node that a joining node takes its range from.
func (n *node) heirs(within overlays.Set) []heir {
	return heirsOf(n.placement.shardsWith(max(n.config.Replicas-1, 1)), within)
}

func heirsOf(shards []overlays.Shard, within overlays.Set) (heirs []heir) {
	for _, shard := range shards {
		part := overlays.SetOf(shard.Range).Intersect(within)
		for _, h := range shard.Heirs {
			heirs = addHeir(heirs, h.Peer, part)
		}
	}
	return heirs
}

func addHeir(heirs []heir, p wire.Peer, part overlays.Set) []heir {
	if i := slices.IndexFunc(heirs, func(h heir) bool { return h.peer.ID == p.ID }); i >= 0 {
		heirs[i].places = heirs[i].places.Union(part)
	} else if len(part) > 0 {
		heirs = append(heirs, heir{p, part})
	}
	return heirs
}

func hasPeer(peers []wire.Peer, id peer.ID) bool {
	return slices.ContainsFunc(peers, func(p wire.Peer) bool { return p.ID == id })
}

func only(at overlays.ID) overlays.Set { return overlays.Set{{Low: at, High: at}} }

func everywhere() overlays.Set { return overlays.Set{overlays.Everything()} }
