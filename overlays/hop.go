package overlays

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// handOverTimeout is how long one node holds a request while a key changes hands.
	handOverTimeout = 30 * time.Second
	firstPause      = 10 * time.Millisecond
	maxPause        = 500 * time.Millisecond
	// maxDetours bounds the dead next hops that one node tries for one request.
	maxDetours = 64
)

// hop is a request at one node on its way, which may be the asker's own.
type hop[Q, R proto.Message] struct {
	router    *Router
	method    wire.Method[Q, R]
	handler   func(ID, wire.Request[Q, R])
	req       wire.Request[Q, R]
	key, from ID
	waited    time.Duration
	detours   int
}

func (h *hop[Q, R]) advance() {
	r := h.router
	next, step := r.overlay.Next(h.key, h.from)
	first := h.req.From.ID == r.env.Self().ID
	switch {
	case step == Here:
		h.req.Route = r.replyRoute(h.key, h.req.Route)
		h.handler(h.key, h.req)
	case step == Wait:
		h.pause()
	case step == Absent && !first:
		h.req.Fail(wire.ErrAbsent)
	case h.req.Route.Hops >= r.maxHops:
		h.req.Fail(fmt.Errorf("the route to %s is past the limit of %d hops, so it is probably a loop", h.key, r.maxHops))
	case step == Forward:
		h.forward(next.Peer, true)
	default:
		h.viaAnyMember()
	}
}

// viaAnyMember forwards this node's own request when it is not a member itself.
func (h *hop[Q, R]) viaAnyMember() {
	if members := Gateways(h.router.overlay); len(members) > 0 {
		h.forward(members[0], false)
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
			h.req.Route = r.replyRouteBack(came, back, to)
			h.req.Reply(reply)
		}
	})
}

func (h *hop[Q, R]) pause() {
	if h.waited >= handOverTimeout {
		h.req.Fail(fmt.Errorf("no node has taken over %s after %s", h.key, handOverTimeout))
		return
	}
	pause := min(max(h.waited/2, firstPause), maxPause)
	h.waited += pause
	h.router.env.After(pause, h.advance)
}

// replyRoute returns the route that the owner's reply starts with.
func (r *Router) replyRoute(key ID, came *wire.Route) *wire.Route {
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

// replyRouteBack passes a reply's route back one hop.
func (r *Router) replyRouteBack(came, back *wire.Route, next wire.Peer) *wire.Route {
	if came.Hops > 0 && !came.Trace {
		return back
	}
	out := &wire.Route{Hops: back.GetHops(), Owner: back.GetOwner(), Low: back.GetLow(), High: back.GetHigh()}
	if came.Trace {
		path := back.GetPath()
		out.Path = append(slices.Clip(path[:min(len(path), int(r.maxHops))]), []byte(r.env.Self().ID))
	}
	if _, named := wire.PeerFrom(out.Owner); !named && came.Hops == 0 {
		out.Owner, out.Low, out.High = next.Contact(), nil, nil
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
