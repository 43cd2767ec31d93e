package can

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// The dimensions that a torus may have.
const (
	MinDims     = 2
	DefaultDims = 4
	MaxDims     = 10
)

const (
	// listLength is how many nodes are known each way in split-tree order, and how
	// many heirs can be named. Each one more costs two contacts in every exchange.
	listLength = 12
	// heartbeatPeriod bounds how long a silent death goes unnoticed. It costs two
	// messages each time, as do the next two.
	heartbeatPeriod = 12 * time.Second
	// neighbourPeriod spaces the checks of single neighbours. It can be long,
	// because an heir exchanges state with the neighbours of the zone that it takes over.
	neighbourPeriod = 90 * time.Second
	// contactPeriod spaces the checks of single contacts.
	contactPeriod = 45 * time.Second
	// splitCheckPeriod spaces a node's searches for itself, which detect that the list
	// has split into two separate rings.
	splitCheckPeriod = 10 * time.Minute
	// maxHops is above the longest route among 100,000 nodes in two dimensions.
	maxHops = 512
)

var (
	protocol = wire.NewProtocol("can", "1.0.0", 1<<20)
	exchange = wire.NewMethod[*State, *State](protocol, 1, "exchange")
	split    = wire.NewMethod[*Split, *SplitReply](protocol, 2, "split")
	leave    = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 3, "leave")
	seek     = wire.NewSlowMethod[*Seek, *SeekReply](protocol, 4, "seek", overlays.RouteDeadline)
)

// Config holds what all members of one CAN must agree on.
type Config struct {
	// Dims is the number of dimensions, or 0 for DefaultDims. Routes take about
	// (d/4)·N^(1/d) hops, and each dimension costs two or three more neighbours.
	Dims int
}

// Validate says what is wrong with the configuration, if anything.
func (c Config) Validate() error {
	if c.Dims != 0 && (c.Dims < MinDims || c.Dims > MaxDims) {
		return fmt.Errorf("a CAN has %d to %d dimensions, not %d", MinDims, MaxDims, c.Dims)
	}
	return nil
}

type phase uint8

const (
	outside  phase = iota
	entering       // the owner may have split its zone, and its reply is on the way
	member
)

// CAN is one node of a torus.
type CAN struct {
	overlays.News
	env    *wire.Env
	router *overlays.Router
	torus  torus
	id     overlays.ID
	phase  phase

	zone       zone
	lists      [2]list     // by side
	neighbours []neighbour // the most recently added or changed first
	contacts   []contact   // by the length of the prefix shared with this node

	// version rises when the zone or an adjacent node changes.
	version    uint64
	exchanging map[peer.ID]bool
	agreeing   wire.Signal
	cessions   []cession

	lastDown, lastSweep time.Time
	nextContact         int

	repairer, contactFiller *wire.Job
}

// New returns a node with the given ID that has not joined. It panics if config
// does not pass [Config.Validate].
func New(env *wire.Env, id overlays.ID, config Config) *CAN {
	if err := config.Validate(); err != nil {
		panic(err)
	}
	c := &CAN{env: env, id: id, torus: torus(cmp.Or(config.Dims, DefaultDims)), exchanging: map[peer.ID]bool{}}
	c.router = overlays.NewRouter(env, c, maxHops)
	c.repairer, c.contactFiller = env.NewJob(c.repairNeighbours), env.NewJob(c.fillContacts)
	serve(c, exchange, c.serveExchange)
	serve(c, split, c.serveSplit)
	serve(c, leave, c.serveLeave)
	serve(c, seek, c.serveSeek)
	env.OnDown(c.onDown)
	c.every(heartbeatPeriod, c.heartbeat)
	c.every(neighbourPeriod, c.checkNeighbour)
	c.every(contactPeriod, c.checkContact)
	c.every(splitCheckPeriod, c.checkForSplit)
	return c
}

func (c *CAN) every(period time.Duration, fn func()) {
	c.env.Every(period, func() {
		if c.phase == member {
			fn()
		}
	})
}

// Self implements [overlays.Overlay].
func (c *CAN) Self() overlays.Node { return overlays.Node{ID: c.id, Peer: c.env.Self()} }

// Router implements [overlays.Overlay].
func (c *CAN) Router() *overlays.Router { return c.router }

// Table implements [overlays.Overlay]. Contacts have the role of prefix entries.
func (c *CAN) Table() []overlays.Link {
	links := make([]overlays.Link, 0, len(c.neighbours)+2*listLength+len(c.contacts))
	add := func(n overlays.Node, role overlays.Role, row int) {
		rtt, _ := c.env.RTT(n.Peer.ID)
		links = append(links, overlays.Link{Node: n, Role: role, Row: row, RTT: rtt})
	}
	for _, n := range c.neighbours {
		if n.abuts && n.relay.IsZero() {
			add(n.node, overlays.Neighbour, 0)
		}
	}
	for s, role := range [...]overlays.Role{before: overlays.Predecessor, after: overlays.Successor} {
		for i, n := range c.lists[s].nodes {
			add(n, role, i)
		}
	}
	for row, k := range c.contacts {
		if !k.node.IsZero() {
			add(k.node, overlays.Prefix, row)
		}
	}
	return links
}

// known returns the nodes of the table, some more than once.
func (c *CAN) known() []overlays.Node {
	nodes := make([]overlays.Node, 0, len(c.neighbours)+2*listLength+len(c.contacts))
	for _, n := range c.neighbours {
		if n.relay.IsZero() {
			nodes = append(nodes, n.node)
		}
	}
	nodes = append(append(nodes, c.lists[before].nodes...), c.lists[after].nodes...)
	for _, k := range c.contacts {
		if !k.node.IsZero() {
			nodes = append(nodes, k.node)
		}
	}
	return nodes
}

// sortedBy sorts nodes in place by their IDs, and keeps one at each ID.
func sortedBy(nodes []overlays.Node, compare func(a, b overlays.ID) int) []overlays.Node {
	slices.SortFunc(nodes, func(a, b overlays.Node) int { return compare(a.ID, b.ID) })
	return slices.CompactFunc(nodes, func(a, b overlays.Node) bool { return a.ID == b.ID })
}
