package chord

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// view is another node's State, checked.
type view struct {
	node        overlays.Node
	predecessor overlays.Node
	successors  []overlays.Node
}

var errMalformed = wire.Refuse("the Chord state is malformed")

func (c *Chord) state() *State {
	return &State{Id: c.id[:], Predecessor: c.predecessor.Member(), Successors: overlays.Members(c.successors)}
}

func viewOf(from wire.Peer, s *State) (view, bool) {
	id, ok := overlays.IDFrom(s.GetId())
	predecessor, _ := overlays.NodeFrom(s.GetPredecessor())
	return view{overlays.Node{ID: id, Peer: from}, predecessor, overlays.NodesFrom(s.GetSuccessors(), maxSuccessors)}, ok
}

// serve handles a method that only a member can answer.
func serve[Q, R proto.Message](c *Chord, m wire.Method[Q, R], handler func(wire.Request[Q, R])) {
	m.Handle(c.env, func(req wire.Request[Q, R]) {
		switch c.phase {
		case outside:
			req.Fail(wire.ErrAbsent)
		case entering:
			req.Fail(wire.ErrBusy)
		case member:
			handler(req)
		}
	})
}

func serveState(c *Chord, m wire.Method[*State, *wire.Empty], handler func(view)) {
	serve(c, m, func(req wire.Request[*State, *wire.Empty]) {
		v, ok := viewOf(req.From, req.Body)
		if !ok || v.node.ID == c.id {
			req.Fail(errMalformed)
			return
		}
		handler(v)
		req.Reply(&wire.Empty{})
	})
}

// usable reports whether n, which another node has named, is neither this node nor
// known to be down.
func (c *Chord) usable(n overlays.Node) bool {
	return !n.IsZero() && n.ID != c.id && !n.Is(c.Self()) && !c.env.Down(n.Peer)
}

// nearer reports whether n would be a better successor than the present one.
func (c *Chord) nearer(n overlays.Node) bool {
	return len(c.successors) == 0 || n.ID.Between(c.id, c.successors[0].ID)
}

// follow takes v's node as the successor, and its list as the rest.
func (c *Chord) follow(v view) {
	list := append(make([]overlays.Node, 0, maxSuccessors), v.node)
	for _, n := range v.successors {
		// In a small ring the list comes round to this node, and ends there.
		if len(list) == maxSuccessors || !n.ID.Between(list[len(list)-1].ID, c.id) {
			break
		}
		if c.usable(n) {
			list = append(list, n)
		}
	}
	c.setSuccessors(list)
}

func (c *Chord) setSuccessors(list []overlays.Node) {
	same := func(a, b overlays.Node) bool { return a.Is(b) && a.ID == b.ID && !a.Peer.Newer(b.Peer) }
	if slices.EqualFunc(list, c.successors, same) {
		return
	}
	c.successors = list
	c.Announce(c.env, overlays.ShardsChanged|overlays.TableChanged)
	c.push()
	c.fingerFiller.Kick()
}

func (c *Chord) setPredecessor(n overlays.Node) {
	c.predecessor, c.low = n, n.ID
	c.ceded, c.pending = cession{}, pendingPredecessor{}
	c.Announce(c.env, overlays.ShardsChanged|overlays.TableChanged)
}
