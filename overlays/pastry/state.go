package pastry

import (
	"bytes"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

var errMalformed = wire.Refuse("the Pastry message is malformed")

// view is another node's State. Its leaves are checked as they are read.
type view struct {
	leaf
	halves [2]*Half
}

func (p *Pastry) state() *State {
	if self := p.Self(); p.encodedSelf.GetContact() != self.Peer.Contact() {
		p.encodedSelf = self.Member()
	}
	return &State{Self: p.encodedSelf, Below: p.halves[below].message(), Above: p.halves[above].message()}
}

func (h *half) message() *Half {
	m := &Half{Leaves: make([]*overlays.Member, len(h.leaves)), Anchor: uint32(h.anchor + 1), Settled: h.settled()}
	for i := range h.leaves {
		m.Leaves[i] = h.leaves[i].encoded
	}
	return m
}

func (p *Pastry) viewOf(from wire.Peer, s *State) (view, bool) {
	n, ok := overlays.NodeFrom(s.GetSelf())
	if !ok || n.Peer.ID != from.ID || !p.isOther(n) {
		return view{}, false
	}
	v := view{leafFrom(n, s.Self), [2]*Half{s.Below, s.Above}}
	for _, h := range v.halves {
		if h == nil || len(h.Leaves) > maxLeaves || h.Anchor > uint32(len(h.Leaves)) {
			return view{}, false
		}
	}
	return v, true
}

// anchoredAt reports whether the node's anchor on one side has the given ID.
func (v view) anchoredAt(s side, id overlays.ID) bool {
	h := v.halves[s]
	return h.Anchor > 0 && bytes.Equal(h.Leaves[h.Anchor-1].GetId(), id[:])
}

// nearestIn returns the first usable node of v's leaf set that comes before
// limit, going from this node towards s.
func (p *Pastry) nearestIn(v view, s side, limit overlays.ID) (best overlays.Node, found bool) {
	for _, h := range v.halves {
		for _, m := range h.Leaves {
			if id, ok := overlays.IDFrom(m.GetId()); !ok || !p.nearer(s, id, limit) {
				continue
			}
			if n, ok := overlays.NodeFrom(m); ok && p.usable(n) {
				best, found, limit = n, true, n.ID
			}
		}
	}
	return best, found
}

// readLeaf reads and checks a leaf from another node's message. It skips the work if
// the half already holds that very message.
func (p *Pastry) readLeaf(h *half, m *overlays.Member) (leaf, bool) {
	for i := range h.leaves {
		if h.leaves[i].encoded == m {
			return h.leaves[i], true
		}
	}
	n, ok := overlays.NodeFrom(m)
	return leafFrom(n, m), ok && p.isOther(n)
}

// serve handles a method that only a member can answer.
func serve[Q, R proto.Message](p *Pastry, m wire.Method[Q, R], handler func(wire.Request[Q, R])) {
	m.Handle(p.env, func(req wire.Request[Q, R]) {
		switch p.phase {
		case outside:
			req.Fail(wire.ErrAbsent)
		case entering:
			req.Fail(wire.ErrBusy)
		case member:
			handler(req)
		}
	})
}
