package gnls

import (
	"slices"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/records"
)

var log = logging.Logger("waypost/gnls")

// Service is one node's part in GNLS. Its methods are what users ask of the network.
type Service struct {
	*node
	lastVersion uint64 // the last that this node signed
	answers     cache[overlays.ID, rawAnswer]
	seen        seenVersions
	written     []storage.Version // the last few of this node's writes
}

// New serves GNLS from st. It calls onReady once the node has joined the overlay
// and holds its records.
func New(env *wire.Env, o overlays.Overlay, tree *broadcast.Tree, st store.Store, config Config, onReady func()) *Service {
	if config.Mirrors == nil {
		config.Mirrors = noMirrors{}
	}
	n := &node{env: env, overlay: o, router: o.Router(), tree: tree, config: config, store: storage.New(env, st, config.DiskFailed), onReady: onReady}
	n.verifier = verifier{env: env}
	n.home = home{node: n, locks: map[overlays.ID]*wire.Semaphore{}, writing: map[storage.Version]bool{}}
	n.replicator = replicator{node: n, queues: map[peer.ID]*sendQueue{}}
	n.searcher = searcher{node: n, walks: map[uint64]*results{}}
	n.outbox = outbox{node: n, job: n.newJob("finish interrupted writes", n.outbox.sendOwn)}
	n.takeover = takeover{node: n, job: n.newJob("take over a range", n.takeover.run)}
	n.handoff = handoff{node: n, job: n.newJob("hand records over", n.handoff.run)}
	n.scrubber = scrubber{node: n, job: n.newJob("check records after a partition", n.scrubber.afterHeal)}
	n.resumer = resumer{node: n, tables: st, job: env.NewRetryingJob(n.resumer.save, func(error) {})} // the node's health reports the disk
	n.partial = partial{node: n, job: n.newJob("look for missing members", n.partial.check)}
	n.returns = returns{node: n, job: n.newJob("compare with a member that has returned", n.returns.compare), rollCall: env.NewJob(n.returns.callRoll)}
	n.lookups.node, n.collector.node, n.replicas.node, n.leases.node, n.antiEntropy.node, n.placement.node = n, n, n, n, n, n
	n.store.HomeMerged = n.home.merged
	n.serve()

	o.Watch(func(c overlays.Change) {
		if c&overlays.ShardsChanged != 0 {
			n.followOverlay()
		}
	})
	env.OnDown(n.replicas.down)
	env.OnDown(n.leases.down)
	env.Every(leasePeriod, n.replicas.renew)
	env.Every(lingerTime, n.handoff.job.Kick)
	env.Every(outboxPeriod, n.outbox.job.Kick)
	env.Every(outboxPeriod, env.NewJob(n.outbox.sendForOthers).Kick)
	env.Every(scrubPeriod, env.NewJob(n.scrubber.scrubPart).Kick)
	env.Every(time.Minute, func() { n.verifier.genuine = nil }) // so that its size follows the load, not the uptime
	s := &Service{node: n}
	if config.Roster != nil {
		s.followRoster()
	}
	return s
}

// followRoster starts what keeps answers honest during an outage, and after it.
func (s *Service) followRoster() {
	s.resumer.load()
	s.config.Roster.Watch(s.resumer.note)
	s.config.Roster.Watch(s.partial.kick)
	s.config.Roster.OnReturn(s.returns.add)
	s.config.Roster.OnOutlived(s.returns.outlived)
	s.env.Every(partialPeriod, s.partial.kick)
	s.env.OnStall(func(time.Duration) {
		s.resumer.current = false
		s.leases.stalled()
	})
	s.seen.start(s.env, s.config.Roster)
	if s.placement.enabled() {
		s.placement.start()
	}
}

// Place returns where the copies under a key are kept.
func Place(scope string, key records.Key) overlays.ID { return storage.Hash(scope, key.String()) }

// Ready reports whether the node has, at some time, held all of its own records
// and had its surplus rows accepted by their owners.
func (s *Service) Ready() bool { return s.ready }

// Settled reports whether this node has no repair or hand-off left to do.
func (s *Service) Settled() bool {
	return s.ready && !s.takeover.job.Active() && !s.handoff.job.Active() && !s.outbox.job.Active() && !s.scrubber.job.Active() &&
		!s.partial.job.Active() && !s.returns.job.Active() &&
		!slices.ContainsFunc(s.replicas.all, func(r *replica) bool { return r.job.Active() })
}

// Copies returns how many copies this node stores, tombstones left out.
func (s *Service) Copies() int { return s.store.Live() }

// Health is how well a node's own ranges are kept.
type Health struct {
	// Partial is the share of the ID space that this node owns and cannot call a miss final in.
	Partial float64
	// Missing are the first few of the members that it waits for there.
	Missing []peer.ID
	// Replicas is the fewest nodes that have all of any range of this one's, and Wanted how many should.
	Replicas, Wanted int
}

// Health describes the ranges that this node owns.
func (s *Service) Health() Health {
	h := Health{Replicas: s.replicas.fewestInSync(), Wanted: s.wantedReplicas()}
	for _, r := range s.ranges.In(ranges.Partial) {
		h.Partial, h.Missing = h.Partial+r.Share(), s.partial.names()
	}
	return h
}

// StepAside begins to hand this node's ranges over, once the overlay has given them up.
func (s *Service) StepAside() {
	s.leaving, s.hasLeft, s.resumer.current = true, true, false
	s.followOverlay()
	s.leases.reassign(everywhere(), ranges.LeaseCutShort)
}

// ComeBack undoes StepAside, before the node joins the overlay again.
func (s *Service) ComeBack() {
	s.leaving = false
	s.replicas.renew()
}

// HandedOver reports whether the new owners and their replicas have everything, after StepAside.
func (s *Service) HandedOver() bool { return !s.handoff.job.Active() }

// Leave is StepAside for good. It waits up to limit, and reports whether the new owners and
// their replicas have everything.
func (s *Service) Leave(t *wire.Task, limit time.Duration) (handedOver bool) {
	s.StepAside()
	for end := s.env.Now().Add(limit); !s.HandedOver() && !s.alone() && s.env.Now().Before(end); {
		s.changed.Wait(t, firstRetry)
	}
	return s.HandedOver()
}
