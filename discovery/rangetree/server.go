package rangetree

import "github.com/waypost/waypost/internal/wire"

// server is a node, and its level when last heard of.
type server struct {
	peer  wire.Peer
	level int
}

func serverFrom(m *Server) (server, bool) {
	p, ok := wire.PeerFrom(m.GetContact())
	return server{p, int(m.GetLevel())}, ok && !p.IsClient() && m.Level <= maxLevel
}

// maxListed bounds a list of servers in a message. A node's children all fit.
const maxListed = maxChildren * maxLevel

func serversFrom(lists ...[]*Server) (servers []server) {
	for _, list := range lists {
		for _, m := range list[:min(len(list), maxListed)] {
			if s, ok := serverFrom(m); ok {
				servers = append(servers, s)
			}
		}
	}
	return servers
}

func (s server) message() *Server {
	if s.peer.IsZero() {
		return nil
	}
	return &Server{Contact: s.peer.Contact(), Level: uint32(s.level)}
}

func (tr *Tree) self() server { return server{tr.env.Self(), tr.level} }
