package stack

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/proximity"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/status"
)

const (
	proximityInstance = 1
	// proximityJoinTimeout is how long a node tries to enter the second instance before it
	// starts one, as it must if all that were in it have died.
	proximityJoinTimeout = time.Minute
	// The second instance can stay split when the first is connected. Every
	// proximityMergePeriod it is merged through a neighbour in the first, at the cost of
	// a lookup.
	proximityMergePeriod = 20 * time.Second
)

// Cast is the overlay that carries users' broadcasts and status: the one that holds
// the records, or a second instance of it if the network has proximity IDs.
type Cast struct {
	Env     *wire.Env
	Overlay overlays.Overlay
	Tree    *broadcast.Tree
	Topics  *broadcast.Topics
	Status  *status.Status // nil if the Config has none
}

func (s *Stack) castOn(env *wire.Env, o overlays.Overlay, tree *broadcast.Tree) {
	s.Cast = Cast{Env: env, Overlay: o, Tree: tree, Topics: broadcast.NewTopics(tree)}
	if s.config.Status != nil {
		config := *s.config.Status
		if config.Records = s.copies; s.Roster != nil {
			config.Watcher, config.WrongTime = s.Roster, s.clock.suspect
		}
		s.Cast.Status = status.New(env, o, tree, config)
	}
}

func (s *Stack) copies() int {
	if s.Records == nil {
		return 0
	}
	return s.Records.Copies()
}

// startCast starts broadcasts and status, once the node has joined the first instance.
func (s *Stack) startCast(t *wire.Task) {
	env := s.env.Instance(proximityInstance)
	switch {
	case s.Params.ProximityIds == "":
	case s.Tree.Member():
		s.joinProximity(t, env)
	default:
		// The members that a client knows are in both instances.
		s.castOn(env, s.Overlay, broadcast.NewTree(env, s.Overlay))
	}
	if s.Cast.Status != nil && s.Cast.Tree.Member() && !s.leaving {
		s.Cast.Status.Start(t)
	}
}

// joinProximity enters the second instance, through this node's neighbours in the first.
func (s *Stack) joinProximity(t *wire.Task, env *wire.Env) {
	began := env.Now()
	for retry := firstRetry; ; retry = min(retry*3/2, maxRetry) {
		if s.leaving {
			return
		}
		via, ok := s.anyNeighbour()
		if !ok || env.Now().Sub(began) > proximityJoinTimeout {
			s.buildProximity(env, overlays.PeerID(env.Self().ID))
			s.Cast.Overlay.Create()
			break
		}
		err := s.joinNear(t, env, via)
		if err == nil {
			break
		}
		s.waiting = "trying again to take a place by proximity: " + err.Error()
		t.Sleep(env.Jitter(retry))
	}
	o := s.Cast.Overlay
	proximity.Serve(env, o)
	overlays.Maintain(env, o, "proximity", nil)
	merge := env.NewJob(func(t *wire.Task) {
		if via, ok := s.anyNeighbour(); ok && !s.leaving {
			_ = o.Merge(t, via) // the next period tries another
		}
	})
	env.Every(proximityMergePeriod, merge.Kick)
}

func (s *Stack) anyNeighbour() (wire.Peer, bool) {
	peers := overlays.Peers(s.Overlay)
	if len(peers) == 0 {
		return wire.Peer{}, false
	}
	return peers[s.env.Rand().IntN(len(peers))], true
}

func (s *Stack) joinNear(t *wire.Task, env *wire.Env, via wire.Peer) error {
	if s.Cast.Overlay == nil {
		id, nearest, err := proximity.Choose(t, env, via, proximity.Rule(s.Params.ProximityIds), s.config.Metric)
		if err != nil {
			return err
		}
		s.buildProximity(env, id)
		via = nearest
	}
	return s.Cast.Overlay.Join(t, via)
}

// buildProximity builds the second instance, unless an earlier try has.
func (s *Stack) buildProximity(env *wire.Env, id overlays.ID) {
	if s.Cast.Overlay == nil {
		o := proximity.Grouped(newOverlay(env, id, s.Params))
		s.castOn(env, o, broadcast.NewTree(env, o))
	}
}

// Dropped adds up what the broadcast trees and status have refused. The network's
// parameters must be known.
func (s *Stack) Dropped() (forged, replayed uint64) {
	add := func(stats broadcast.Stats) { forged, replayed = forged+stats.Forged, replayed+stats.Replayed }
	add(s.Tree.Stats())
	if s.Cast.Tree != nil && s.Cast.Tree != s.Tree {
		add(s.Cast.Tree.Stats())
	}
	if s.Cast.Status != nil {
		add(s.Cast.Status.Stats())
	}
	return forged, replayed
}

// leaveCast comes before leaving the first instance, which may have to carry the
// status report that says that this node has left.
func (s *Stack) leaveCast(t *wire.Task) {
	switch {
	case s.Cast.Status == nil:
	case s.Roster != nil:
		s.Cast.Status.StepAside(t)
	default:
		s.Cast.Status.Leave(t)
	}
	if s.Cast.Overlay != nil && s.Cast.Overlay != s.Overlay {
		s.Cast.Overlay.Leave(t)
	}
}
