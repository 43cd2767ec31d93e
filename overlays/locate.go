package overlays

import (
	"errors"

	"github.com/waypost/waypost/internal/wire"
)

// MaxHeirs bounds the heirs that an owner names.
const MaxHeirs = 32

var (
	protocol = wire.NewProtocol("route", "1.0.0", 512<<10)
	locate   = wire.NewSlowMethod[*LocateRequest, *LocateReply](protocol, 1, "locate", RouteDeadline)
)

// Location is the owner of a key and the shard that holds it, as that owner reports
// them.
type Location struct {
	Owner Node
	Shard Shard
	Way   Way
}

// Place is the former name of [Location].
//
// Deprecated: Use [Location].
type Place = Location

// Locate finds the owner of a key, and as many heirs as are asked for and exist.
func (r *Router) Locate(t *wire.Task, key ID, heirs int) (Location, error) {
	return r.find(t, r.env.Self(), &wire.Route{Key: key[:]}, heirs)
}

// LocateVia finds the owner of a key in the overlay that via belongs to.
func (r *Router) LocateVia(t *wire.Task, via wire.Peer, key ID) (Location, error) {
	return r.find(t, via, &wire.Route{Key: key[:]}, 0)
}

// Trace is Locate along the overlay's own route, bypassing the owner cache. It also
// returns the path.
func (r *Router) Trace(t *wire.Task, key ID, heirs int) (Location, error) {
	return r.find(t, r.env.Self(), &wire.Route{Key: key[:], Trace: true}, heirs)
}

func (r *Router) find(t *wire.Task, via wire.Peer, route *wire.Route, heirs int) (Location, error) {
	reply, way, err := callVia(t, r, locate, via, route, &LocateRequest{Heirs: uint32(heirs)})
	if err != nil {
		return Location{}, err
	}
	owner, okOwner := NodeFrom(reply.Owner)
	owned, okRange := RangeFrom(reply.Span)
	if !okOwner || !okRange || !owned.Contains(ID(route.Key)) {
		return Location{}, errors.New("the owner's reply is malformed")
	}
	return Location{Owner: owner, Shard: Shard{Range: owned, Heirs: NodesFrom(reply.Heirs, heirs)}, Way: way}, nil
}

func (r *Router) serveLocate(key ID, req wire.Request[*LocateRequest, *LocateReply]) {
	shard := shardAt(r.overlay.Shards(int(min(req.Body.Heirs, MaxHeirs))), key)
	req.Reply(&LocateReply{Owner: r.overlay.Self().Member(), Span: shard.Range.Span(), Heirs: Members(shard.Heirs)})
}
