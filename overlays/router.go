package overlays

import (
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
)

// RouteDeadline suits a routed method whose owner replies at once. It leaves
// room to find several hops dead, one after another.
const RouteDeadline = 45 * time.Second

// ErrNotJoined says that this node is not in the overlay and knows no member.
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
	along   []string    // the methods that every node on the way visits
	gateway wire.Peer   // stands in for an empty table
}

// NewRouter returns the router of an overlay. A route longer than maxHops is
// taken for a loop, and ends with an error.
func NewRouter(env *wire.Env, o Overlay, maxHops int) *Router {
	r := &Router{env: env, overlay: o, maxHops: uint32(maxHops)}
	Serve(r, locate, r.serveLocate)
	env.OnDown(func(p wire.Peer) {
		if p.ID == r.gateway.ID {
			r.gateway = wire.Peer{}
		}
	})
	return r
}

// CacheOwners makes the router remember who owned a range, and go straight to
// the owners that it asks often.
func (r *Router) CacheOwners() { r.owners = new(ownerCache) }

// SetGateway names a member to send through, for a node that has left the overlay and
// stays up. Nothing maintains the table of such a node, so it empties in time.
func (r *Router) SetGateway(member wire.Peer) { r.gateway = member }

// Gateways returns the members through which a node sends while it is not one itself.
func Gateways(o Overlay) []wire.Peer {
	if peers := Peers(o); len(peers) > 0 || o.Router().gateway.IsZero() {
		return peers
	}
	return []wire.Peer{o.Router().gateway}
}

// Way is how a routed request went.
type Way struct {
	Owner wire.Peer
	Hops  int
	Path  []peer.ID // from the asker to the owner; only for a trace
}

// Serve has the method's requests routed, and calls handler for those whose key this
// node owns. The method must come from [wire.NewSlowMethod], since a hop waits for
// the next.
func Serve[Q, R proto.Message](r *Router, m wire.Method[Q, R], handler func(key ID, req wire.Request[Q, R])) {
	ServeAlong(r, m, nil, handler)
}

// ServeAlong is [Serve] for a method that concerns the nodes on the way. Each of
// them, the asker and the owner too, first calls visit, which either answers the
// request or calls onward with the body to pass on. Such a request keeps to the
// overlay's own route, and bypasses the owner cache.
func ServeAlong[Q, R proto.Message](r *Router, m wire.Method[Q, R],
	visit func(key ID, req wire.Request[Q, R], onward func(Q)), handler func(key ID, req wire.Request[Q, R]),
) {
	if visit != nil {
		r.along = append(r.along, m.Name())
	}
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
		h := hop[Q, R]{router: r, method: m, handler: handler, req: req, key: key, from: from}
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
	own, shortcut := via.ID == r.env.Self().ID, false
	if own && !route.Trace && !slices.Contains(r.along, m.Name()) {
		via, shortcut = r.firstHop(route)
	}
	if via.ID != r.env.Self().ID {
		route.Hops = 1
	}
	m.StartRouted(r.env, via, route, q, func(reply R, back *wire.Route, err error) {
		if shortcut && wire.Gone(err) {
			r.owners.forget(via.ID)
			m.StartRouted(r.env, r.env.Self(), &wire.Route{Key: route.Key}, q, func(reply R, back *wire.Route, err error) {
				way, err := r.readReplyRoute(r.env.Self(), true, back, err)
				done(reply, way, err)
			})
			return
		}
		way, err := r.readReplyRoute(via, own, back, err)
		done(reply, way, err)
	})
}

// firstHop returns the peer to send this node's own request to, and whether it came
// from the owner cache. If the request is not simply to be forwarded, the node calls
// itself, and its [hop] serves the request, waits, or goes around dead nodes. That
// would work in every case; sending directly only saves the call.
func (r *Router) firstHop(route *wire.Route) (_ wire.Peer, cached bool) {
	key, self := ID(route.Key), r.overlay.Self().ID
	next, step := r.overlay.Next(key, self)
	if step == Here || step == Wait {
		return r.env.Self(), false
	}
	if owner, ok := r.owners.hotOwner(key, r.env.Now()); ok && !r.env.Down(owner) {
		return owner, true
	}
	if step == Absent {
		return r.env.Self(), false
	}
	route.From = self.Bytes()
	return next.Peer, true
}

// readReplyRoute reads the route of a reply from via. Own says that the router chose
// via. Only then is the owner cached, since a peer that the caller chose may be in
// another part of the overlay.
func (r *Router) readReplyRoute(via wire.Peer, own bool, back *wire.Route, err error) (Way, error) {
	way := Way{Owner: via, Hops: int(back.GetHops())}
	if owner, ok := wire.PeerFrom(back.GetOwner()); ok {
		way.Owner = owner
		if owned, ok := RangeFrom(&Span{Low: back.Low, High: back.High}); ok && own && owner.ID != r.env.Self().ID {
			r.owners.learn(owned, owner, r.env.Now())
		}
	}
	for _, id := range slices.Backward(back.GetPath()) {
		way.Path = append(way.Path, peer.ID(id))
	}
	if err != nil && via.ID == r.env.Self().ID && r.isolated() {
		err = ErrNotJoined // a call keeps only an error's text, even a call to this node
	}
	return way, err
}

func (r *Router) isolated() bool {
	self := r.overlay.Self().ID
	_, step := r.overlay.Next(self, self)
	return step == Absent && len(Gateways(r.overlay)) == 0
}
