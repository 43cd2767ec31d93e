package can

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

var errMalformed = wire.Refuse("the CAN message is malformed")

// view is another node's State, checked.
type view struct {
	node  overlays.Node
	zone  overlays.Range
	lists [2][]overlays.Node
}

func (c *CAN) state() *State {
	return &State{
		Id: c.id[:], Dims: uint32(c.torus), Zone: c.zone.Span(),
		Before: c.lists[before].members, After: c.lists[after].members,
	}
}

func (c *CAN) viewOf(from wire.Peer, s *State) (view, error) {
	id, okID := overlays.IDFrom(s.GetId())
	r, okZone := zoneFrom(s.GetZone(), id)
	if !okID || !okZone {
		return view{}, errMalformed
	}
	lists := [2][]overlays.Node{before: overlays.NodesFrom(s.Before, listLength), after: overlays.NodesFrom(s.After, listLength)}
	return view{overlays.Node{ID: id, Peer: from}, r, lists}, c.admissible(id, s.Dims)
}

// zoneFrom reads the zone of the node at id, and reports false if it cannot be one.
func zoneFrom(s *overlays.Span, id overlays.ID) (overlays.Range, bool) {
	r, ok := overlays.RangeFrom(s)
	return r, ok && r.Low.Compare(id) <= 0 && id.Compare(r.High) <= 0
}

// admissible says why a node cannot share a torus with this one, if it cannot.
func (c *CAN) admissible(id overlays.ID, dims uint32) error {
	if dims != uint32(c.torus) {
		return wire.Refuse(fmt.Sprintf("a node with %d dimensions cannot be in a CAN with %d", dims, c.torus))
	}
	if id == c.id {
		return wire.Refuse(fmt.Sprintf("peer %s already stands at %s", c.env.Self(), id))
	}
	return nil
}

// serve handles a method that only a member can answer.
func serve[Q, R proto.Message](c *CAN, m wire.Method[Q, R], handler func(wire.Request[Q, R])) {
	m.Handle(c.env, func(req wire.Request[Q, R]) {
		switch c.phase {
		case member:
			handler(req)
		case entering:
			req.Fail(wire.ErrBusy)
		case outside:
			req.Fail(wire.ErrAbsent)
		}
	})
}

// usable reports whether n, which another node has named, is neither this node nor
// known to be down.
func (c *CAN) usable(n overlays.Node) bool {
	return !n.IsZero() && n.ID != c.id && !n.Is(c.Self()) && !c.env.Down(n.Peer)
}
