package gnls

import (
	"cmp"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/internal/storage"
)

const (
	// maxFrame holds a page of rows, and the largest row beside it.
	maxFrame = 1 << 20

	// A write waits for its places, and a place waits for a route and a disk.
	diskTimeout  = 30 * time.Second
	placeTimeout = overlays.RouteDeadline + diskTimeout
	writeTimeout = 2 * placeTimeout
)

// docs/protocol/records.md describes each method.
var (
	protocol = wire.NewProtocol("gnls", "1.0.0", maxFrame)

	// Routed to an owner.
	lookupMethod = wire.NewSlowMethod[*LookupRequest, *LookupReply](protocol, 1, "lookup", placeTimeout)
	writeMethod  = wire.NewSlowMethod[*WriteRequest, *WriteReply](protocol, 2, "write", writeTimeout)
	placeMethod  = wire.NewSlowMethod[*Copy, *Outcome](protocol, 3, "place", placeTimeout)
	offerMethod  = wire.NewSlowMethod[*Offer, *OfferReply](protocol, 4, "offer", placeTimeout)

	// From an owner to its heirs.
	replicateMethod = wire.NewSlowMethod[*Batch, *Outcomes](protocol, 5, "replicate", diskTimeout)
	peekMethod      = wire.NewMethod[*PeekRequest, *PeekReply](protocol, 6, "peek")
	takeoverMethod  = wire.NewSlowMethod[*TakeoverRequest, *TakeoverReply](protocol, 7, "takeover", diskTimeout)
	compareMethod   = wire.NewSlowMethod[*CompareRequest, *CompareReply](protocol, 8, "compare", diskTimeout)
	fetchMethod     = wire.NewSlowMethod[*FetchRequest, *Copies](protocol, 9, "fetch", diskTimeout)
	leaseMethod     = wire.NewMethod[*Lease, *Spans](protocol, 10, "lease")

	// To any node.
	collectMethod = wire.NewSlowMethod[*CollectRequest, *Copies](protocol, 11, "collect", diskTimeout)
	listMethod    = wire.NewSlowMethod[*ListRequest, *ListReply](protocol, 12, "list", diskTimeout)
	walkMethod    = wire.NewMethod[*Walk, *wire.Empty](protocol, 13, "walk")
	reportMethod  = wire.NewMethod[*Report, *wire.Empty](protocol, 14, "report")
	healedMethod  = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 15, "healed")
	heldMethod    = wire.NewSlowMethod[*HeldRequest, *HeldReply](protocol, 16, "held", diskTimeout)
	lapsedMethod  = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 17, "lapsed")
)

// The queries that are broadcast.
const (
	searchQuery broadcast.Kind = iota + 1
	collectQuery
	listQuery
)

var (
	errMalformed = wire.Refuse("the GNLS message is malformed")
	errMoved     = errors.New("the key is changing hands")
)

func (n *node) serve() {
	overlays.Serve(n.router, lookupMethod, n.lookups.serve)
	serveRouted(n, writeMethod, n.home.serve)
	serveRouted(n, placeMethod, n.replicator.servePlace)
	serveRouted(n, offerMethod, n.handoff.serve)
	serveInTask(n, replicateMethod, n.replicator.serveReplicate)
	peekMethod.Handle(n.env, n.lookups.servePeek)
	takeoverMethod.Handle(n.env, n.takeover.serve)
	serveInTask(n, compareMethod, n.antiEntropy.serveCompare)
	serveInTask(n, fetchMethod, n.antiEntropy.serveFetch)
	leaseMethod.Handle(n.env, n.leases.serve)
	serveInTask(n, collectMethod, n.collector.serve)
	serveInTask(n, listMethod, n.lookups.serveList)
	walkMethod.Handle(n.env, n.searcher.serveWalk)
	reportMethod.Handle(n.env, n.searcher.serveReport)
	healedMethod.Handle(n.env, n.scrubber.serveHealed)
	serveInTask(n, heldMethod, n.resumer.serve)
	lapsedMethod.Handle(n.env, n.replicas.serveLapsed)
	n.tree.Serve(searchQuery, n.searcher.answer)
	n.tree.Serve(collectQuery, n.collector.answer)
	n.tree.Serve(listQuery, n.lookups.answerList)
}

// serveInTask and serveRouted answer each request in a task of its own.
func serveInTask[Q, R proto.Message](n *node, m wire.Method[Q, R], handler func(*wire.Task, Q) (R, error)) {
	m.Handle(n.env, func(req wire.Request[Q, R]) {
		n.env.Go(func(t *wire.Task) { req.Finish(handler(t, req.Body)) })
	})
}

func serveRouted[Q, R proto.Message](n *node, m wire.Method[Q, R], handler func(*wire.Task, overlays.ID, Q) (R, error)) {
	overlays.Serve(n.router, m, func(key overlays.ID, req wire.Request[Q, R]) {
		n.env.Go(func(t *wire.Task) { req.Finish(handler(t, key, req.Body)) })
	})
}

// rowAtHome and rowFrom read a peer's message. They leave its signature to the [verifier].
func rowAtHome(e *signed.Envelope) (storage.Row, error) {
	r, err := signed.Parse(e)
	if err != nil {
		return storage.Row{}, wire.Refuse(err.Error())
	}
	return storage.AtHome(r), nil
}

func rowFrom(c *Copy) (storage.Row, error) {
	r, err := rowAtHome(c.GetRecord())
	if err != nil {
		return storage.Row{}, err
	}
	at, okPlace := overlays.IDFrom(c.Place)
	spare, okSpare := storage.PlacesFrom(c.Spare)
	pending, okPending := storage.PlacesFrom(c.Owed)
	expiry := r.Keep
	r.Place, r.Keep, r.Spare, r.Pending = at, cmp.Or(c.KeepMs, storage.Forever), spare, pending
	if !okPlace || !okSpare || !okPending || len(spare) > 1 || r.Belongs() && !r.Full() {
		return storage.Row{}, errMalformed
	}
	if !r.Removal() {
		r.Keep = max(r.Keep, expiry)
	}
	return r, nil
}

func copyOf(r storage.Row) *Copy {
	c := &Copy{Place: r.Place.Bytes(), Record: r.Envelope, Spare: r.Spare.Pack(), Owed: r.Pending.Pack()}
	if r.Keep != storage.Forever {
		c.KeepMs = r.Keep
	}
	return c
}

func copiesOf(rows []storage.Row) []*Copy {
	copies := make([]*Copy, len(rows))
	for i, r := range rows {
		copies[i] = copyOf(r)
	}
	return copies
}

func outcomeOf(o storage.Outcome) *Outcome {
	m := &Outcome{Dropped: o.Dropped.Pack()}
	if o.Newer != nil {
		m.Newer = copyOf(*o.Newer)
	}
	return m
}
