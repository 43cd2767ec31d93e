package gnls

import (
	"slices"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/gnls/internal/storage"
	"github.com/waypost/waypost/records"
)

var log = logging.Logger("waypost/gnls")

// Service is one node's part in GNLS. Its methods are what users ask of the network.
type Service struct {
	*node
	lastVersion uint64 // the last that this node signed
	answers     recent[overlays.ID, cachedAnswer]
}

// New serves GNLS from st. It calls onReady once the node has joined the overlay
// and holds its records.
func New(env *wire.Env, o overlays.Overlay, tree *broadcast.Tree, st store.Store, config Config, onReady func()) *Service {
	n := &node{env: env, overlay: o, router: o.Router(), tree: tree, config: config, store: storage.New(env, st), onReady: onReady}
	n.verifier = newVerifier(env)
	n.home = newHome(n)
	n.replicator = newReplicator(n)
	n.outbox = newOutbox(n)
	n.searcher = newSearcher(n)
	n.takeover = newTakeover(n)
	n.collector = newCollector(n)
	n.handoff = newHandoff(n)
	n.replicas = newReplicas(n)
	n.leases = newLeases(n)
	n.antiEntropy = newAntiEntropy(n)
	n.scrubber = newScrubber(n)
	n.lookups = newLookups(n)
	serveListings(n)
	o.Watch(func(c overlays.Change) {
		if c&overlays.ShardsChanged != 0 {
			n.followOverlay()
		}
	})
	return &Service{node: n}
}

// Place returns where the copies under a key are kept.
func Place(scope string, key records.Key) overlays.ID { return storage.Hash(scope, key.String()) }

// Ready reports whether the node has, at some time, held all of its own records
// and had all its others accepted by their owners.
func (s *Service) Ready() bool { return s.ready }

// Settled reports whether this node has no repair or hand-off left to do.
func (s *Service) Settled() bool {
	return s.ready && !s.takeover.job.active() && !s.handoff.job.active() && !s.outbox.job.active() && !s.scrubber.job.active() &&
		!slices.ContainsFunc(s.replicas.all, func(r *replica) bool { return r.job.active() })
}

// Copies returns how many copies this node stores, tombstones left out.
func (s *Service) Copies() int { return s.store.Live() }

// Leave hands this node's ranges over, once the overlay has given them up. It
// returns when their new owners and replicas have everything, or after limit.
func (s *Service) Leave(t *wire.Task, limit time.Duration) {
	s.scrubber.beforeLeaving(t)
	s.leaving = true
	s.followOverlay()
	// The owner of a leased range may be dead, and ours the last copies. So offer those too.
	s.leases.end(everywhere())
	for end := s.env.Now().Add(limit); s.handoff.job.active() && !s.alone() && s.env.Now().Before(end); {
		s.changed.Wait(t, firstRetry)
	}
}
