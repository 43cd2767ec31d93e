// Package overlays is what Chord, Pastry and CAN have in common: the ID space,
// the [Overlay] interface that everything above them uses, and the [Router] that
// carries a request to the owner of a key.
//
// All three divide one space of 160-bit IDs into ranges. For CAN an ID's bits are
// dealt out to the dimensions in turn, so a zone is an ID prefix, and so a range.
package overlays

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
)

// Overlay is one node's part in one instance of an overlay.
type Overlay interface {
	// Self returns this node, with its current addresses.
	Self() Node

	// Create makes this node the only member of a new overlay.
	Create()
	// Join enters the overlay that via belongs to. When it returns nil, routes to
	// this node's keys end here, and broadcasts reach it. After an error it may
	// be called again.
	Join(t *wire.Task, via wire.Peer) error
	// Merge starts to heal a partition. Via is a live member that may be on its other side.
	Merge(t *wire.Task, via wire.Peer) error
	// Leave gives this node's keys to its heirs. The table stays, so the node can
	// still send routed requests, but it serves none.
	Leave(t *wire.Task)

	// Next says what to do with a request for key. From is the ID of the node
	// whose Next chose this one, or this node's own if none did. The router asks again
	// when a hop fails, so Next must stop naming a peer once the Env reports it down.
	Next(key, from ID) (Node, Step)
	// Shards returns the ranges that this node owns, each with up to that many heirs. A
	// range is split wherever its list of heirs changes.
	Shards(heirs int) []Shard
	// Spread divides a broadcast over r. Here says whether this node's ID is in r. The
	// branches do not overlap, and cover the ID of every other member in r.
	Spread(r Range) (here bool, branches []Branch)
	// Table lists the nodes that this one knows, nearest neighbours first. A node
	// appears once for each role that it has.
	Table() []Link

	// Watch calls fn after each change. Changes of one step are told together.
	Watch(fn func(Change))
	Router() *Router
}

// Step is what a node does with a routed request.
type Step uint8

const (
	// Here says that this node owns the key.
	Here Step = iota
	// Forward passes the request to another node.
	Forward
	// Wait says that the key is changing hands; ask again shortly.
	Wait
	// Absent says that this node is not a member.
	Absent
)

// Shard is a range that a node owns, and the nodes that would take it over, in order.
type Shard struct {
	Range Range
	Heirs []Node
}

// Branch is one subtree of a broadcast.
type Branch struct {
	Range Range
	// Via is a member whose ID is in Range, or zero if none is known. Then look up the
	// owner of Entry: its ID is in Range, unless no member's is.
	Via   Node
	Entry ID
}

// Link is an entry of a node's table.
type Link struct {
	Node Node
	Role Role
	// Row and Column are the position of a finger (row 0 is half the ring away) or of an
	// entry of a prefix table.
	Row, Column int
	RTT         time.Duration // 0 if not measured
}

// Role says why a node is in a table.
type Role string

// The roles, in the papers' words.
const (
	Predecessor Role = "predecessor"
	Successor   Role = "successor"
	Finger      Role = "finger"
	Leaf        Role = "leaf"
	Prefix      Role = "prefix"
	Neighbour   Role = "neighbour"
	Gateway     Role = "gateway" // a member that a client sends through
)

// Change says what may be different in an overlay.
type Change uint8

const (
	// ShardsChanged says that a range changed hands, or that its heirs changed.
	ShardsChanged Change = 1 << iota
	// TableChanged says that the table changed.
	TableChanged
)

// News holds an overlay's watchers and notifies them. It implements [Overlay.Watch]
// for the overlay that embeds it.
type News struct {
	watchers []func(Change)
	pending  Change
}

// Watch implements [Overlay].
func (n *News) Watch(fn func(Change)) { n.watchers = append(n.watchers, fn) }

// Announce calls the watchers once the current step has ended, with all of that
// step's changes.
func (n *News) Announce(env *wire.Env, c Change) {
	if n.pending == 0 {
		env.Later(func() {
			change := n.pending
			n.pending = 0
			for _, fn := range n.watchers {
				fn(change)
			}
		})
	}
	n.pending |= c
}
