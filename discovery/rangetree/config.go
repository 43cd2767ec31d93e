package rangetree

import (
	"cmp"
	"time"

	"github.com/waypost/waypost/discovery"
)

// Name is what offers and queries call the scheme.
const Name = "tree"

// MaxLookupRate is the most lookups a second that a node can be told to serve.
const MaxLookupRate = 1_000_000

// Config adjusts one node. The zero Config suits a real one.
type Config struct {
	// LookupTime is what one lookup takes of this node's server, 100 µs by default.
	// Raising it spares the node, and makes the tree spread its load sooner.
	LookupTime time.Duration
	// Fixed turns the adaptation to load off. The tree still forms and repairs itself.
	Fixed bool
	// Client keeps the node a Local Proxy, which never runs a server.
	Client bool
	// Tic is the paper's unit of time, a second by default, and Hop the round
	// trip that counts as one hop, 10 ms by default. All nodes must agree on both.
	Tic, Hop time.Duration
}

func (c Config) complete() Config {
	c.LookupTime = cmp.Or(c.LookupTime, 100*time.Microsecond)
	c.Tic, c.Hop = cmp.Or(c.Tic, time.Second), cmp.Or(c.Hop, 10*time.Millisecond)
	return c
}

// tics is a length of time in the paper's unit.
type tics float64

func (tr *Tree) lasting(n tics) time.Duration {
	return time.Duration(float64(n) * float64(tr.config.Tic))
}

func (tr *Tree) in(n tics) time.Time { return tr.env.Now().Add(tr.lasting(n)) }

func (tr *Tree) past(at time.Time) bool { return !tr.env.Now().Before(at) }

// The paper's parameters.
const (
	loadInterval  tics = 0.5
	alphaUp            = 0.75
	alphaDown          = 0.5
	maxLoad            = 0.95
	minLoad            = 0.002
	minPeriod     tics = 0.2
	queueStep          = 10  // MQinc
	firstMaxQueue tics = 1   // 1stMaxQ, as the time that the queue takes to serve
	stepBack      tics = 0.5 // how long an asker waits for one server
	maxRings           = 6   // for SpreadRange and CoreRange, in steps of the mesh
)

// The shape of the hierarchy.
const (
	// maxChildren bounds a server's children of each level. Raising it makes the
	// tree lower, and a crash orphan more nodes.
	maxChildren = 24
	maxLevel    = 12
	// maxRoots independent trees may stand side by side. A miss asks each of them.
	maxRoots = 8
	// everywhere is the span of an advertisement with no range.
	everywhere = discovery.MaxRange + 1
	// maxHops caps every distance, whether measured or told.
	maxHops = 1 << 12
)

// radius returns how far from a server of a level its children may be, which is
// also the widest range whose hints end at that level: 3, 9, 27 and so on.
func radius(level int) int {
	hops := 1
	for range level {
		hops *= 3
	}
	return hops
}

// climbs reports whether a hint must go on from a server of a level.
func climbs(span, level int) bool { return span == everywhere || span > radius(level) }

func spanOf(hops uint32) int { return int(cmp.Or(hops, everywhere)) }

func hopsFrom(n uint32) int { return int(min(n, maxHops)) }
