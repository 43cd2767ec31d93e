package rangetree

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// idleTimeout is how long a node that nobody needs stays in the tree.
	idleTimeout tics = 300
	// propagateTimeout bounds the wait for a change to go up the tree. It leaves room to
	// find a parent dead and another one.
	propagateTimeout tics = 20
	// deadline outlasts every wait in a handler.
	deadline = time.Minute
)

var (
	protocol = wire.NewProtocol("tree", "1.0.0", discovery.MaxFrame)
	post     = wire.NewSlowMethod[*Post, *Roots](protocol, 1, "post", overlays.RouteDeadline)
	describe = wire.NewMethod[*Describe, *Place](protocol, 2, "describe")
	report   = wire.NewSlowMethod[*Report, *Receipt](protocol, 3, "report", deadline)
	leave    = wire.NewMethod[*Leave, *wire.Empty](protocol, 4, "leave")
	nudge    = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 5, "nudge")
	lookup   = wire.NewSlowMethod[*Lookup, *Referral](protocol, 6, "lookup", deadline)
	widen    = wire.NewSlowMethod[*Widen, *Consent](protocol, 7, "widen", deadline)
	hold     = wire.NewSlowMethod[*Copy, *Held](protocol, 8, "hold", deadline)
	rise     = wire.NewSlowMethod[*Rise, *Consent](protocol, 9, "rise", deadline)
	retire   = wire.NewMethod[*Retire, *Consent](protocol, 10, "retire")
)

// Tree is one node's part in the scheme: its Local Proxy, and its L servers at
// the levels from 1 to its own.
type Tree struct {
	env     *wire.Env
	overlay overlays.Overlay
	survey  *discovery.Survey
	config  Config

	awake   bool
	stopped bool
	sleepAt time.Time
	ticks   int

	// The syncer waits for replies, and level and parent must not change meanwhile. So
	// only it changes them, and other code requests a change by setting move.
	level  int
	parent *uplink // nil for a root, and for a proxy that has no server yet
	move   moveRequest
	syncer *wire.Job
	outbox
	repairedAt time.Time
	tenure

	children       []*child
	entries        map[string]*entry
	hintCount      int
	copied         []string // the services of which it holds other servers' copies
	disseminations []*dissemination

	neighbours []wire.Peer
	mesh       []link
	meshing    *wire.Job
	distances  map[peer.ID]distance
	roots      []root // the others, while this node is one
	seekAt     time.Time
	registry   rootRegistry
	meter      loadMeter
}

// Register adds the scheme to a node's services. The node sends nothing and sets
// no timer until the scheme is used.
func Register(env *wire.Env, o overlays.Overlay, s *discovery.Services, config Config) *Tree {
	tr := &Tree{env: env, overlay: o, survey: s.Survey, config: config.complete()}
	tr.syncer, tr.meshing = env.NewJob(tr.syncParent), env.NewJob(tr.maintainMesh)
	overlays.Serve(o.Router(), post, tr.servePost)
	o.Watch(tr.watchRegistry)
	describe.Handle(env, tr.serveDescribe)
	report.Handle(env, tr.serveReport)
	leave.Handle(env, tr.serveLeave)
	nudge.Handle(env, tr.serveNudge)
	lookup.Handle(env, tr.serveLookup)
	widen.Handle(env, tr.serveWiden)
	hold.Handle(env, tr.serveHold)
	rise.Handle(env, tr.serveRise)
	retire.Handle(env, tr.serveRetire)
	env.OnClosed(func(p wire.Peer) {
		if tr.parent != nil && tr.parent.peer.ID == p.ID {
			tr.syncer.Kick()
		}
	})
	s.Register(Name, tr)
	return tr
}

// HonoursRanges implements [discovery.Ranged].
func (*Tree) HonoursRanges() {}

// Publish implements [discovery.Scheme]. It is the paper's update.
func (tr *Tree) Publish(t *wire.Task, ad *discovery.Ad) error {
	tr.wake()
	if ad.Withdrawn {
		tr.removeAd(ad.Service, ad.Peer.ID)
	} else {
		tr.putAd(ad)
	}
	return tr.propagate(t)
}

// Join attaches the node to the tree now, and not at its first use.
func (tr *Tree) Join(t *wire.Task) error {
	tr.wake()
	return tr.propagate(t)
}

// propagate waits until all that this node knows has gone up the tree as far as it
// must.
func (tr *Tree) propagate(t *wire.Task) error {
	tr.changes++
	want := tr.changes
	tr.syncer.Kick()
	if tr.progress.Until(t, tr.lasting(propagateTimeout), func() bool { return tr.propagated >= want || tr.stopped }); tr.propagated >= want {
		return nil
	}
	if tr.lastErr != nil && !tr.stopped {
		return fmt.Errorf("the tree has not taken the change: %s", tr.lastErr.Error())
	}
	return errors.New("the tree has not taken the change in time")
}

func (tr *Tree) wake() {
	tr.sleepAt = tr.in(idleTimeout)
	if !tr.awake && !tr.stopped {
		tr.awake = true
		tr.env.After(tr.env.Jitter(tr.config.Tic), tr.tick)
	}
}

// tick is the one timer of a node that is in the tree and has no load.
func (tr *Tree) tick() {
	if tr.stopped {
		return
	}
	tr.ticks++
	tr.expire()
	if tr.past(tr.sleepAt) && len(tr.children) == 0 && len(tr.entries) == 0 && !tr.syncer.Running() {
		tr.sleep()
		return
	}
	tr.env.After(tr.env.Jitter(tr.config.Tic), tr.tick)
	if tr.parent == nil || tr.ticks%heartbeatTicks(tr.level) == 0 || tr.propagated < tr.changes {
		tr.syncer.Kick()
	}
	if tr.level > 0 && tr.ticks%meshTicks == 0 {
		tr.meshing.Kick()
	}
}

func (tr *Tree) sleep() {
	tr.detach()
	tr.release()
	tr.deregisterRoot()
	tr.awake, tr.level, tr.tenure, tr.move = false, 0, tenure{}, moveRequest{}
	tr.mesh, tr.neighbours, tr.distances = nil, nil, nil
	tr.keep()
}

func (tr *Tree) fit() bool { return !tr.stopped && !tr.config.Client && !tr.env.Self().IsClient() }

func (tr *Tree) isSelf(p wire.Peer) bool { return p.ID == tr.env.Self().ID }

// State is a node's part in the tree, for operators and for judging from outside.
type State struct {
	Awake    bool
	Level    int     // 0 for a node that is only a Local Proxy
	Parent   peer.ID // empty for a root
	Children int
	Load     float64 // after the filter, from 0 to 1
	Queue    int
	// Spread and Core are the widest ranges of any service that it holds.
	Spread, Core int
}

// State describes the node as it is now.
func (tr *Tree) State() State {
	s := State{Awake: tr.awake, Level: tr.level, Children: len(tr.children), Load: tr.meter.load, Queue: tr.queued()}
	if tr.parent != nil {
		s.Parent = tr.parent.peer.ID
	}
	for _, d := range tr.disseminations {
		s.Spread, s.Core = max(s.Spread, d.spread), max(s.Core, d.core)
	}
	return s
}
