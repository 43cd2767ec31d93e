package gnls

import (
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
)

var log = logging.Logger("waypost/gnls")

const (
	// pageBytes fills one message with copies. It is kept small because nothing
	// overtakes a frame, and the largest copy still fits beside it in maxFrame.
	pageBytes = 128 << 10
	maxFrame  = 1 << 20

	diskDeadline = 30 * time.Second
	// A write waits for a place, and a place for a route and a disk.
	placeDeadline = overlays.RouteDeadline + diskDeadline
	writeDeadline = 2 * placeDeadline
)

var (
	protocol = wire.NewProtocol("gnls", "1.0.0", maxFrame)

	// Routed to an owner.
	lookup = wire.NewSlowMethod[*LookupRequest, *LookupReply](protocol, 1, "lookup", placeDeadline)
	write  = wire.NewSlowMethod[*WriteRequest, *WriteReply](protocol, 2, "write", writeDeadline)
	place  = wire.NewSlowMethod[*Copy, *Outcome](protocol, 3, "place", placeDeadline)
	offer  = wire.NewSlowMethod[*Offer, *OfferReply](protocol, 4, "offer", placeDeadline)

	// From an owner to its heirs.
	keep    = wire.NewSlowMethod[*Batch, *Outcomes](protocol, 5, "keep", diskDeadline)
	peek    = wire.NewMethod[*PeekRequest, *PeekReply](protocol, 6, "peek")
	vouch   = wire.NewMethod[*Spans, *Spans](protocol, 7, "vouch")
	compare = wire.NewSlowMethod[*CompareRequest, *CompareReply](protocol, 8, "compare", diskDeadline)
	fetch   = wire.NewSlowMethod[*FetchRequest, *Copies](protocol, 9, "fetch", diskDeadline)
	lease   = wire.NewMethod[*Lease, *Spans](protocol, 10, "lease")

	// To any node.
	collect = wire.NewSlowMethod[*CollectRequest, *Copies](protocol, 11, "collect", diskDeadline)
	list    = wire.NewSlowMethod[*ListRequest, *ListReply](protocol, 12, "list", diskDeadline)
	walk    = wire.NewMethod[*Walk, *wire.Empty](protocol, 13, "walk")
	report  = wire.NewMethod[*Report, *wire.Empty](protocol, 14, "report")

	// To the nodes in the table.
	reunited = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 15, "reunited")
)

// The queries that are broadcast.
const (
	searchQuery broadcast.Kind = iota + 1
	collectQuery
	listQuery
)

// Service is one node's part in GNLS.
type Service struct {
	env     *wire.Env
	overlay overlays.Overlay
	router  *overlays.Router
	tree    *broadcast.Tree
	ledger  *ledger
	config  Config

	holdings
	changed wire.Signal // holdings or readiness

	acquirer, replenisher, giver, finisher, rechecker, repairer *chore

	version  uint64 // the last that this node signed
	locks    map[overlays.ID][]func()
	outboxes map[peer.ID]*outbox
	verified recent[digest, struct{}]
	answers  recent[overlays.ID, cachedAnswer]
	lost     recent[peer.ID, wire.Peer]
	missed   recent[peer.ID, struct{}]
	walks    walks
	stuck    map[slot]bool // debts of other owners that the last round saw

	offered, ready, leaving bool
	onReady                 func()
}

// New serves GNLS from st. It calls onReady once the node has joined the overlay
// and holds its records.
func New(env *wire.Env, o overlays.Overlay, tree *broadcast.Tree, st store.Store, config Config, onReady func()) *Service {
	s := &Service{
		env: env, overlay: o, router: o.Router(), tree: tree, ledger: newLedger(env, st), config: config, onReady: onReady,
		locks: map[overlays.ID][]func(){}, outboxes: map[peer.ID]*outbox{},
	}
	s.acquirer = newChore(env, "take over a range", s.acquire)
	s.replenisher = newChore(env, "bring replicas up to date", s.replenish)
	s.giver = newChore(env, "hand records over", s.handOver)
	s.finisher = newChore(env, "finish interrupted writes", s.finish)
	s.rechecker = newChore(env, "check records after a partition", s.recheck)
	s.repairer = newChore(env, "repair ranges after a partition", s.repairAgain)

	overlays.Serve(s.router, lookup, s.serveLookup)
	serveRouted(s, write, s.serveWrite)
	serveRouted(s, place, s.servePlace)
	serveRouted(s, offer, s.serveOffer)
	serveTask(s, keep, s.serveKeep)
	serveTask(s, compare, s.serveCompare)
	serveTask(s, fetch, s.serveFetch)
	serveTask(s, collect, s.serveCollect)
	serveTask(s, list, s.serveList)
	peek.Handle(env, s.servePeek)
	vouch.Handle(env, s.serveVouch)
	lease.Handle(env, s.serveLease)
	walk.Handle(env, s.serveWalk)
	report.Handle(env, s.serveReport)
	reunited.Handle(env, s.serveReunited)
	tree.Serve(searchQuery, s.answerSearch)
	tree.Serve(collectQuery, s.answerCollect)
	tree.Serve(listQuery, s.answerList)

	o.Watch(func(c overlays.Change) {
		if c&overlays.ShardsChanged != 0 {
			s.reshard()
		}
		s.lookForReunion()
	})
	env.OnDown(s.lose)
	env.Every(leasePeriod, s.renew)
	env.Every(finishPeriod, s.finishStuck)
	env.Every(sweepPeriod, env.NewJob(s.ledger.sweep).Kick)
	env.Every(auditPeriod, env.NewJob(s.audit).Kick)
	return s
}

// Ready reports whether the node has, at some time, held all of its own records
// and had all its others accepted by their owners.
func (s *Service) Ready() bool { return s.ready }

// Settled reports whether this node has no repair or hand-over left to do.
func (s *Service) Settled() bool {
	return s.ready && s.acquirer.idle() && s.replenisher.idle() && s.giver.idle() && s.finisher.idle() &&
		s.rechecker.idle() && s.repairer.idle()
}

// Copies returns how many copies this node stores, tombstones left out.
func (s *Service) Copies() int { return s.ledger.live }

func (s *Service) progress() {
	held := s.whole
	if s.config.Repair == LazyRepair {
		held = s.compared
	}
	if !s.ready && s.offered && len(s.owned) > 0 && covers(held, s.owned) {
		s.ready = true
		s.onReady()
	}
	s.changed.Raise()
}

func serveTask[Q, R proto.Message](s *Service, m wire.Method[Q, R], handler func(*wire.Task, Q) (R, error)) {
	m.Handle(s.env, func(req wire.Request[Q, R]) {
		s.env.Go(func(t *wire.Task) { req.Finish(handler(t, req.Body)) })
	})
}

func serveRouted[Q, R proto.Message](s *Service, m wire.Method[Q, R], handler func(*wire.Task, overlays.ID, Q) (R, error)) {
	overlays.Serve(s.router, m, func(key overlays.ID, req wire.Request[Q, R]) {
		s.env.Go(func(t *wire.Task) { req.Finish(handler(t, key, req.Body)) })
	})
}
