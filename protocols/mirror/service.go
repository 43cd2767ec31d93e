package mirror

import (
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
	"github.com/waypost/waypost/protocols/roster"
	"github.com/waypost/waypost/protocols/status"
)

var log = logging.Logger("waypost/mirror")

// Config holds one node's choices.
type Config struct {
	// Store holds this node's mirror, and nothing else. Without one it keeps none.
	Store store.Store
	// History is how long a mirror keeps what has been replaced, and MaxHistoryBytes how much of it.
	History         time.Duration
	MaxHistoryBytes int64
	// Resumed says that the node's last run kept this mirror too.
	Resumed bool
	// Scratch returns an empty store, for a watcher that finds no mirror. It runs off the event
	// loop, and so does discard.
	Scratch func() (st store.Store, discard func(), err error)
	// Trust is as in [gnls.Config].
	Trust []string
}

// Peers are the protocols that a node has once it has joined.
type Peers struct {
	Records *gnls.Service
	Roster  *roster.Roster
	Topics  *broadcast.Topics
	Status  *status.Status
}

// Service is one node's part in mirroring. It implements [gnls.Mirrors].
type Service struct {
	feed     feed
	env      *wire.Env
	config   Config
	peers    Peers            // zero until the node has joined
	gnls     *gnls.ForMirrors // nil until then
	own      *mirror          // nil if the node keeps none
	onFilled func()
	scratch  scratch
	watchers int
	lookups  int // those of owners that have yet to end
}

// New serves a node's mirror from its disk, even before the node has joined a network.
func New(env *wire.Env, config Config) *Service {
	s := &Service{env: env.Instance(instance), config: config, scratch: scratch{lock: wire.Semaphore{Size: 1}}}
	s.feed.start(s)
	if config.Store != nil {
		s.own = newMirror(s, config.Store, config.History, config.MaxHistoryBytes)
		s.own.backfill.enable()
	}
	s.serve()
	return s
}

// Start is for a node that has joined. It begins to send the feed, and to follow the others'.
// It calls onFilled when a new mirror has caught up.
func (s *Service) Start(peers Peers, onFilled func()) {
	s.peers, s.gnls, s.onFilled = peers, peers.Records.ForMirrors(), onFilled
	s.feed.job.Kick()
	s.env.Every(listenPeriod, s.feed.reportListeners)
	peers.Roster.Watch(func() {
		for _, m := range []*mirror{s.own, s.scratch.mirror} {
			if m != nil {
				m.follower.poll.Kick()
				m.backfill.soon()
			}
		}
	})
	s.env.OnStall(func(time.Duration) {
		if s.own != nil {
			s.own.follower.stalled()
		}
	})
	if s.own != nil {
		s.own.follower.start()
	}
}

func (s *Service) joined() bool { return s.gnls != nil }

// Stop is for a node that is leaving. It gives its last batches a moment, and saves how far its mirror has got.
func (s *Service) Stop(t *wire.Task) {
	if !s.joined() {
		return
	}
	for end := s.env.Now().Add(maxLag); (s.feed.bytes > 0 || s.own != nil && len(s.own.follower.queue) > 0) && s.env.Now().Before(end); {
		t.Sleep(batchPause / 4)
	}
	if s.own != nil {
		s.own.save(t)
	}
}

// Describe adds to this node's status report.
func (s *Service) Describe(r *status.Report) {
	r.Mirror, r.Listens, r.Feed = s.own != nil, s.feed.listens(), s.feed.position()
}

// Empty reports whether a mirror's store has no record.
func Empty(st store.Store) (bool, error) { return index.Empty(st) }

// InUse reports whether this node keeps a mirror, or has a watcher.
func (s *Service) InUse() bool { return s.own != nil || s.watchers > 0 }

// State describes a node's own mirror.
type State struct {
	// Records counts those that have neither been removed nor expired.
	Records int
	// Lag is for how long the mirror may have been missing changes, or 0 if it has all.
	Lag time.Duration
	// Behind is the same for the members that it can reach.
	Behind time.Duration
	// Filled says that it has caught up with them at some time.
	Filled bool
	// Fault is why its last write failed, if it did.
	Fault error
}

// State reports false if the node keeps no mirror.
func (s *Service) State() (State, bool) {
	m := s.own
	if m == nil {
		return State{}, false
	}
	return State{Records: int(m.totals.Records), Lag: m.follower.lag(true), Behind: m.follower.lag(false), Filled: m.note.Filled, Fault: m.fault}, true
}

// now returns the network's time as the numbers of versions give it.
func (s *Service) now() int64 { return s.env.NetworkTime().UnixMicro() }
