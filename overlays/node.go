package overlays

import "github.com/waypost/waypost/internal/wire"

// Node is a peer and its ID in an overlay. The zero Node is nobody.
type Node struct {
	ID   ID
	Peer wire.Peer
}

// NodeFrom reads a node from a message, and reports false if it is missing or malformed.
func NodeFrom(m *Member) (Node, bool) {
	id, okID := IDFrom(m.GetId())
	p, okPeer := wire.PeerFrom(m.GetContact())
	if !okID || !okPeer {
		return Node{}, false
	}
	return Node{id, p}, true
}

// NodesFrom reads at most limit nodes from a message, leaving out malformed ones.
func NodesFrom(members []*Member, limit int) []Node {
	members = members[:min(len(members), limit)]
	nodes := make([]Node, 0, len(members))
	for _, m := range members {
		if n, ok := NodeFrom(m); ok {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// memberBuffer is a Member together with its ID, in one allocation.
type memberBuffer struct {
	member Member
	id     ID
}

func (c *memberBuffer) fill(n Node) *Member {
	if n.IsZero() {
		return nil
	}
	c.id, c.member.Contact, c.member.Id = n.ID, n.Peer.Contact(), c.id[:]
	return &c.member
}

// Member returns the node as it goes into a message, or nil for nobody.
func (n Node) Member() *Member { return new(memberBuffer).fill(n) }

// Members returns nodes as they go into a message.
func Members(nodes []Node) []*Member {
	members, buffers := make([]*Member, len(nodes)), make([]memberBuffer, len(nodes))
	for i, n := range nodes {
		members[i] = buffers[i].fill(n)
	}
	return members
}

// IsZero reports whether n is nobody.
func (n Node) IsZero() bool { return n.Peer.IsZero() }

// Is reports whether both are the same peer.
func (n Node) Is(other Node) bool { return n.Peer.ID == other.Peer.ID }
