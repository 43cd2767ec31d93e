package chord

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxSuccessors is how many nodes in a row must die together to break the
	// ring. Each one more costs a contact in every stabilisation.
	maxSuccessors = 16
	// stabilizePeriod bounds how long a silent death goes unnoticed. It costs two
	// messages each time.
	stabilizePeriod = 10 * time.Second
	// fingerPeriod spaces the checks of single fingers, two messages each.
	fingerPeriod = 30 * time.Second
	maxHops      = 128
)

var (
	protocol  = wire.NewProtocol("chord", "1.0.0", 256<<10)
	notify    = wire.NewMethod[*Notify, *NotifyReply](protocol, 1, "notify")
	update    = wire.NewMethod[*State, *wire.Empty](protocol, 2, "update")
	introduce = wire.NewMethod[*State, *wire.Empty](protocol, 3, "introduce")
	leave     = wire.NewMethod[*State, *wire.Empty](protocol, 4, "leave")
	check     = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 5, "check")
)

type phase uint8

const (
	outside  phase = iota
	entering       // the successor may have ceded a range, and its reply is on the way
	member
)

// Chord is one node of a ring.
type Chord struct {
	overlays.News
	env    *wire.Env
	router *overlays.Router
	id     overlays.ID
	phase  phase

	// The node owns the IDs after low, up to its own. Low is the predecessor's
	// ID, and stays when the predecessor dies, until another replaces it.
	low         overlays.ID
	predecessor overlays.Node
	successors  []overlays.Node // replaced, never changed in place; empty when alone
	fingers     []overlays.Node // by row; zero where unknown

	ceded      cession
	pending    pendingPredecessor
	candidate  overlays.Node // may be a nearer successor
	checking   bool          // a check of the predecessor is in flight
	pushing    bool
	nextFinger int

	stabilizer, fingerFiller *wire.Job
}

// New returns a node with the given ID that has not joined.
func New(env *wire.Env, id overlays.ID) *Chord {
	c := &Chord{env: env, id: id}
	c.router = overlays.NewRouter(env, c, maxHops)
	c.stabilizer, c.fingerFiller = env.NewJob(c.stabilize), env.NewJob(c.fillFingers)
	serve(c, notify, c.serveNotify)
	serveState(c, update, c.applyState)
	serveState(c, introduce, c.adoptIfNearer)
	serveState(c, leave, c.handleLeave)
	serve(c, check, func(req wire.Request[*wire.Empty, *wire.Empty]) { req.Reply(&wire.Empty{}) })
	env.OnDown(c.drop)
	env.Every(stabilizePeriod, c.stabilizer.Kick)
	env.Every(fingerPeriod, func() { env.Go(c.checkFinger) })
	return c
}

// Self implements [overlays.Overlay].
func (c *Chord) Self() overlays.Node { return overlays.Node{ID: c.id, Peer: c.env.Self()} }

// Router implements [overlays.Overlay].
func (c *Chord) Router() *overlays.Router { return c.router }

// Shards implements [overlays.Overlay].
func (c *Chord) Shards(heirs int) []overlays.Shard {
	if c.phase != member {
		return nil
	}
	line := slices.Clip(c.successors[:min(heirs, len(c.successors))])
	// In a small ring the predecessor is an heir too. One that has just joined is not yet
	// in the successor list, which has to be copied all the way round.
	if len(line) < heirs && !c.predecessor.IsZero() && !slices.ContainsFunc(line, c.predecessor.Is) {
		line = append(line, c.predecessor)
	}
	return []overlays.Shard{{Range: c.owned(), Heirs: line}}
}

// Table implements [overlays.Overlay].
func (c *Chord) Table() []overlays.Link {
	links := make([]overlays.Link, 0, len(c.successors)+len(c.fingers)+1)
	add := func(n overlays.Node, role overlays.Role, row int) {
		if !n.IsZero() {
			rtt, _ := c.env.RTT(n.Peer.ID)
			links = append(links, overlays.Link{Node: n, Role: role, Row: row, RTT: rtt})
		}
	}
	add(c.predecessor, overlays.Predecessor, 0)
	for i, n := range c.successors {
		add(n, overlays.Successor, i)
	}
	for row, n := range c.fingers {
		add(n, overlays.Finger, row)
	}
	return links
}

func (c *Chord) owned() overlays.Range { return overlays.Arc(c.low, c.id) }
