// Package stack puts one overlay and the protocols above it on an Env, and takes
// a node into a network and out again. Real nodes and simulated ones both start here.
package stack

import (
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/client"
	"github.com/waypost/waypost/overlays/proximity"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/protocols/roster"
	"github.com/waypost/waypost/protocols/status"
)

// leaveTimeout bounds the hand-over of records when a node leaves. What has not been
// handed over by then is restored from the other replicas, or from the copies under
// the records' other keys.
const leaveTimeout = 20 * time.Second

// Config says how a node starts.
type Config struct {
	// Params are the network parameters that the node asks for. Those left unset are
	// learnt from the network, or take their defaults in a new one.
	Params *Params
	// Join lists peers to enter through. With none, the node starts a network.
	Join []wire.Peer
	// Returning says that the node was a member before, with exactly Params. If
	// no peer in Join is a member any more, it starts the network again.
	Returning bool
	// Founded, if set, are the parameters of a network that the node started, and that nobody has
	// joined. A returning node starts it again with these, but may join another with any.
	Founded *Params
	// Permanent, if set, says which errors from a peer in Join no retry can cure, such
	// as a wrong network key. A new node gives up if every peer fails so.
	Permanent func(error) bool
	// Find, if set, returns more peers to join through. It is called for each attempt.
	Find func(*wire.Task) ([]wire.Peer, error)
	// Listening says that [Stack.Meet] may bring peers. A node with nobody to join
	// then waits a moment for them before it starts a network.
	Listening bool
	// Client keeps the node out of the overlay. If Reach is set, a node that cannot be
	// dialled becomes a client by itself.
	Client bool
	Reach  Reach

	// Store holds the node's records. Without one it runs no GNLS.
	Store store.Store
	// Records configures GNLS. Its Replicas is replaced by the network's value.
	Records gnls.Config
	// Services, if set, has the node take part in service discovery.
	Services *ServicesConfig

	// Status, if set, has the node report to all others and keep their reports.
	// Either every member has it or none: a simulation may leave it off.
	Status *status.Config
	// Roster, if set, has the node remember who is missing, and watch its own disk and clock.
	// It needs Status and Store.
	Roster *roster.Config
	// Mirror, if set, has the node feed mirrors, ask them, and perhaps keep one. It needs Roster.
	Mirror *mirror.Config
	// Twin, if set, is given addresses at which another process may run under this node's
	// peer ID. It returns an error if that is so and this node has to stop.
	Twin func(*wire.Task, wire.Peer) error
	// Metric is the distance by which a proximity ID is chosen.
	Metric proximity.Metric

	// ID, if set, is the node's overlay ID, instead of the hash of its peer ID.
	ID *overlays.ID
	// NoOwnerCache makes every request follow the overlay's own route.
	NoOwnerCache bool
	// Built, if set, is called once the protocols exist and before the node joins,
	// which is the time to add others.
	Built func(*Stack)
}

// Stack is the protocols of one node. Like them, it is used only on the Env's event
// loop.
type Stack struct {
	// These are nil until the node knows the network's parameters. They are set
	// by the time it has joined.
	Params   *Params
	Overlay  overlays.Overlay
	Tree     *broadcast.Tree // on Overlay, for queries
	Roster   *roster.Roster  // nil if the Config has none
	Records  *gnls.Service
	Cast     Cast
	Services *discovery.Services
	// RangeTree is the scheme "tree" of Services.
	RangeTree *rangetree.Tree

	// Mirror is there from the start, if the Config has one.
	Mirror *mirror.Service

	// Changed is raised when Joined, Waiting or Err may have changed.
	Changed wire.Signal

	env        *wire.Env
	config     Config
	joined     bool
	leaving    bool
	handedOver bool
	waiting    string // why the node has not joined yet
	client     string // why the node is a client, or "" if it is not one
	met        []*metPeer
	err        error

	disk              diskWatch
	clock             clockWatch
	twinChecked       time.Time
	mirrorStarted     time.Time
	shortSince        time.Time // since when replicas have been too few, as Health has seen it
	mirrorBehindSince time.Time // likewise
}

// Start begins to join or start a network, and returns at once.
func Start(env *wire.Env, config Config) *Stack {
	s := &Stack{env: env, config: config, waiting: "starting"}
	s.disk = diskWatch{Stack: s, job: env.NewJob(s.disk.run)}
	s.clock = clockWatch{Stack: s, job: env.NewRetryingJob(s.clock.run, nil)}
	if config.Client {
		s.becomeClient("it was told to be one")
	}
	if config.Mirror != nil {
		s.Mirror = mirror.New(env, *config.Mirror)
	}
	describe.Handle(env, s.serveDescribe)
	env.Go(func(t *wire.Task) {
		if s.err = s.enter(t); s.err == nil && !s.leaving {
			s.clock.afterJoin(t)
			s.startServices(t)
			s.run()
			s.startCast(t)
			if s.Roster != nil {
				s.Roster.Start(t)
			}
			s.startMirror()
			s.joined = true
		}
		s.Changed.Raise()
	})
	return s
}

// build makes the protocols, which answer peers from then on.
func (s *Stack) build(params *Params) {
	id := overlays.PeerID(s.env.Self().ID)
	if s.config.ID != nil {
		id = *s.config.ID
	}
	s.Params = params
	if s.client != "" {
		s.Overlay = client.New(s.env, id)
	} else {
		s.Overlay = newOverlay(s.env, id, params)
	}
	if !s.config.NoOwnerCache {
		s.Overlay.Router().CacheOwners()
	}
	s.Tree = broadcast.NewTree(s.env, s.Overlay)
	if s.config.Roster != nil {
		s.buildRoster()
	}
	// With proximity IDs this is left to startCast, since the node must first measure
	// its distance to the members to choose its ID.
	if params.ProximityIds == "" {
		s.castOn(s.env, s.Overlay, s.Tree)
	}
	if s.config.Store != nil {
		config := s.config.Records
		config.Replicas = int(params.Replicas)
		if config.Roster = s.Roster; s.Roster != nil {
			config.DiskFailed = s.disk.failed
		}
		if s.Mirror != nil {
			config.Mirrors = s.Mirror
		}
		s.Records = gnls.New(s.env, s.Overlay, s.Tree, s.config.Store, config, s.Changed.Raise)
	}
	if s.config.Services != nil {
		s.buildServices(s.config.Services)
	}
	if s.config.Built != nil {
		s.config.Built(s)
	}
}

// run starts the maintenance that needs the node to have joined.
func (s *Stack) run() {
	// The peers that we were given may have started separate networks. Probe them
	// as if they were lost, so that those networks merge.
	var toProbe []wire.Peer
	if s.config.Returning || len(s.config.Join) > 1 {
		toProbe = s.config.Join
	}
	if s.client == "" {
		overlays.Maintain(s.env, s.Overlay, "overlay", toProbe)
	} else {
		s.Overlay.Watch(func(overlays.Change) { s.Changed.Raise() })
	}
}

// Joined reports whether the node has joined the overlay and is not leaving it.
func (s *Stack) Joined() bool { return s.joined && !s.leaving }

// Aside reports whether the node has left the overlay until its disk is mended.
func (s *Stack) Aside() bool { return s.disk.aside }

// Err returns why the node gave up joining, if it has.
func (s *Stack) Err() error { return s.err }

// Waiting says why the node is not ready, or "" if it is.
func (s *Stack) Waiting() string {
	switch {
	case s.err != nil:
		return s.err.Error()
	case s.leaving:
		return "leaving the network"
	case !s.joined:
		return s.waiting
	case s.client != "" && len(s.Overlay.Table()) == 0:
		return "this client has lost touch with every member, and is trying them again"
	case s.client == "" && s.Records != nil && !s.Records.Ready():
		return "comparing records with the other nodes"
	case s.awaitsMirror():
		return "filling the mirror"
	}
	return ""
}

// Ready reports whether the node has joined the overlay and holds its records.
func (s *Stack) Ready() bool { return s.Waiting() == "" }

// HandedOver reports whether the node has left, and all its records are safe on others.
func (s *Stack) HandedOver() bool { return s.handedOver }

// Leave takes the node out of the overlay and hands its records over.
func (s *Stack) Leave(t *wire.Task) {
	if s.leaving {
		return
	}
	s.leaving = true
	s.Changed.Raise()
	s.stopServices(t)
	if s.Mirror != nil {
		s.Mirror.Stop(t)
	}
	s.leaveCast(t)
	if s.Overlay != nil {
		s.Overlay.Leave(t)
	}
	// Until its records are safe elsewhere the node stays on the roster, so that it is missed.
	s.handedOver = s.Records != nil && s.joined && s.client == "" && s.Records.Leave(t, leaveTimeout)
	if s.handedOver && s.Roster != nil {
		s.Cast.Status.Leave(t)
	}
}
