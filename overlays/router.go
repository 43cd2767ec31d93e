package overlays

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
)

// RouteDeadline suits a routed method whose owner replies at once. It leaves
// room to find several hops dead, one after another.
const RouteDeadline = 45 * time.Second

const (
	// settleLimit is how long one node holds a request while a key changes hands.
	settleLimit = 30 * time.Second
	firstPause  = 10 * time.Millisecond
	maxPause    = 500 * time.Millisecond
	// maxDetours bounds the dead next hops that one node tries for one request.
	maxDetours = 64
)

// ErrNotJoined says that this node has no place in the overlay and knows no member.
var ErrNotJoined = errors.New("this node has not joined the network")

// Router carries requests to the owners of keys. Each hop is a request of its
// own, and the reply comes back the same way, so a route needs no connection
// that the overlay does not keep, and each node goes around its own dead
// neighbours.
type Router struct {
	env     *wire.Env
	overlay Overlay
	maxHops uint32
	owners  *ownerCache // nil when off
}

// NewRouter returns the router of an overlay. A route longer than maxHops is
// taken for a loop, and ends with an error.
func NewRouter(env *wire.Env, o Overlay, maxHops int) *Router {
	r := &Router{env: env, overlay: o, maxHops: uint32(maxHops)}
	Serve(r, locate, r.serveLocate)
	return r
}

// CacheOwners makes the router remember who owned a range, and go straight to
// the owners that it asks often.
func (r *Router) CacheOwners() { r.owners = new(ownerCache) }

// Way is how a routed request went.
type Way struct {
	Owner wire.Peer
	Hops  int
	Path  []peer.ID // from the asker to the owner; only for a trace
}

// Serve has the method's requests routed, and calls handler for those whose key
// this node owns. The method must be a slow one, since a hop waits for the next.
func Serve[Q, R proto.Message](r *Router, m wire.Method[Q, R], handler func(key ID, req wire.Request[Q, R])) {
	ServeAlong(r, m, nil, handler)
}

// ServeAlong is [Serve] for a method that concerns the nodes on the way. Each of
// them, the asker and the owner too, first calls visit, which either answers the
// request or calls onward with the body to pass on. Such a request keeps to the
// overlay's own route, past the owner cache.
func ServeAlong[Q, R proto.Message](r *Router, m wire.Method[Q, R],
	visit func(key ID, req wire.Request[Q, R], onward func(Q)), handler func(key ID, req wire.Request[Q, R]),
) {
	m.Handle(r.env, func(req wire.Request[Q, R]) {
		key, ok := IDFrom(req.Route.GetKey())
		if !ok {
			req.Fail(wire.Refuse("the request has no key to be routed by"))
			return
		}
		from, ok := IDFrom(req.Route.From)
		if !ok {
			from = r.overlay.Self().ID
		}
		h := hop[Q, R]{router: r, method: m, handler: handler, req: req, key: key, from: from, along: visit != nil}
		if visit == nil {
			h.advance()
			return
		}
		visit(key, req, func(body Q) {
			h.req.Body = body
			h.advance()
		})
	})
}

// Start routes a request to the owner of key, and later calls done exactly once.
// This node must [Serve] the method too.
func Start[Q, R proto.Message](r *Router, m wire.Method[Q, R], key ID, q Q, done func(R, Way, error)) {
	startVia(r, m, r.env.Self(), &wire.Route{Key: key[:]}, q, done)
}

// Call routes a request to the owner of key, and waits for the reply.
func Call[Q, R proto.Message](t *wire.Task, r *Router, m wire.Method[Q, R], key ID, q Q) (R, Way, error) {
	return CallVia(t, r, m, r.env.Self(), key, q)
}

// CallVia is Call with a chosen first hop, as for a node that has not joined.
func CallVia[Q, R proto.Message](t *wire.Task, r *Router, m wire.Method[Q, R], via wire.Peer, key ID, q Q) (R, Way, error) {
	return callVia(t, r, m, via, &wire.Route{Key: key[:]}, q)
}

func callVia[Q, R proto.Message](t *wire.Task, r *Router, m wire.Method[Q, R], via wire.Peer, route *wire.Route, q Q) (reply R, way Way, err error) {
	t.Wait(func(wake func()) {
		startVia(r, m, via, route, q, func(got R, w Way, e error) { reply, way, err = got, w, e; wake() })
	})
	return reply, way, err
}

func startVia[Q, R proto.Message](r *Router, m wire.Method[Q, R], via wire.Peer, route *wire.Route, q Q, done func(R, Way, error)) {
	if via.ID != r.env.Self().ID {
		route.Hops = 1
	}
	m.StartRouted(r.env, via, route, q, func(reply R, back *wire.Route, err error) {
		way := Way{Owner: via, Hops: int(back.GetHops())}
		if owner, ok := wire.PeerFrom(back.GetOwner()); ok {
			way.Owner = owner
		}
		for _, id := range slices.Backward(back.GetPath()) {
			way.Path = append(way.Path, peer.ID(id))
		}
		if err != nil && via.ID == r.env.Self().ID && r.stranded() {
			err = ErrNotJoined // only its text survives a call, even to this node
		}
		done(reply, way, err)
	})
}

func (r *Router) stranded() bool {
	self := r.overlay.Self().ID
	_, step := r.overlay.Next(self, self)
	return step == Absent && len(r.overlay.Table()) == 0
}

// hop is a request at one node on its way. The asker's own node is the first.
type hop[Q, R proto.Message] struct {
	router    *Router
	method    wire.Method[Q, R]
	handler   func(ID, wire.Request[Q, R])
	req       wire.Request[Q, R]
	key, from ID
	waited    time.Duration
	detours   int
	along     bool
}

func (h *hop[Q, R]) advance() {
	r := h.router
	next, step := r.overlay.Next(h.key, h.from)
	first := h.req.From.ID == r.env.Self().ID
	switch {
	case step == Here:
		h.req.Route = r.arrival(h.key, h.req.Route)
		h.handler(h.key, h.req)
	case step == Wait:
		h.pause()
	case step == Absent && !first:
		h.req.Fail(wire.ErrAbsent)
	case h.req.Route.Hops >= r.maxHops:
		h.req.Fail(fmt.Errorf("the route to %s is past the limit of %d hops, so it is probably a loop", h.key, r.maxHops))
	case first:
		h.depart(next, step)
	default:
		h.forward(next.Peer, true)
	}
}

// depart chooses the first hop of this node's own request.
func (h *hop[Q, R]) depart(next Node, step Step) {
	r := h.router
	if owner, ok := r.owners.earned(h.key, r.env.Now()); ok && !h.req.Route.Trace && !h.along && !r.env.Down(owner) {
		h.forward(owner, false)
	} else if step == Forward {
		h.forward(next.Peer, true)
	} else if table := r.overlay.Table(); len(table) > 0 {
		h.forward(table[0].Node.Peer, false)
	} else {
		h.req.Fail(ErrNotJoined)
	}
}

// forward passes the request on. Chosen says that the overlay named the peer.
func (h *hop[Q, R]) forward(to wire.Peer, chosen bool) {
	r, came := h.router, h.req.Route
	route := &wire.Route{Key: came.Key, Hops: came.Hops + 1, Trace: came.Trace}
	if chosen {
		route.From = r.overlay.Self().ID.Bytes()
	}
	h.method.StartRouted(r.env, to, route, h.req.Body, func(reply R, back *wire.Route, err error) {
		switch {
		case wire.Gone(err) && h.detours < maxDetours:
			r.owners.forget(to.ID)
			h.detours++
			h.advance()
		case err != nil:
			h.req.Fail(err)
		default:
			h.req.Route = r.returning(came, back, to)
			h.req.Reply(reply)
		}
	})
}

func (h *hop[Q, R]) pause() {
	if h.waited >= settleLimit {
		h.req.Fail(fmt.Errorf("no node has taken over %s after %s", h.key, settleLimit))
		return
	}
	pause := min(max(h.waited/2, firstPause), maxPause)
	h.waited += pause
	h.router.env.After(pause, h.advance)
}

// arrival returns the route that the owner's reply starts with.
func (r *Router) arrival(key ID, came *wire.Route) *wire.Route {
	back := &wire.Route{Hops: came.Hops}
	self := r.env.Self()
	if came.Trace {
		back.Path = [][]byte{[]byte(self.ID)}
	}
	if came.Hops > 1 {
		owned := shardAt(r.overlay.Shards(0), key).Range
		back.Owner, back.Low, back.High = self.Contact(), owned.Low[:], owned.High[:]
	}
	return back
}

// returning passes a reply's route back one hop. The asker learns from it.
func (r *Router) returning(came, back *wire.Route, next wire.Peer) *wire.Route {
	if came.Hops > 0 && !came.Trace {
		return back
	}
	out := &wire.Route{Hops: back.GetHops(), Owner: back.GetOwner(), Low: back.GetLow(), High: back.GetHigh()}
	if came.Trace {
		path := back.GetPath()
		out.Path = append(slices.Clip(path[:min(len(path), int(r.maxHops))]), []byte(r.env.Self().ID))
	}
	if came.Hops > 0 {
		return out
	}
	owner, named := wire.PeerFrom(out.Owner)
	if !named {
		out.Owner = next.Contact()
	} else if owned, ok := RangeFrom(&Span{Low: out.Low, High: out.High}); ok && owner.ID != r.env.Self().ID {
		r.owners.learn(owned, owner, r.env.Now())
	}
	return out
}

// shardAt returns the shard that holds key, or key alone if none does.
func shardAt(shards []Shard, key ID) Shard {
	for _, s := range shards {
		if s.Range.Contains(key) {
			return s
		}
	}
	return Shard{Range: Range{key, key}}
}
