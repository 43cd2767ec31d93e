package rangetree

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// neighbourCount is how many proxies a proxy links to.
	neighbourCount = 3
	// meshDegree is how many servers a server chooses at each of its levels. With
	// those that choose it, it has about six neighbours.
	meshDegree = 5
	maxLinks   = 64
	// meshTicks spaces a server's calls on its mesh.
	meshTicks      = 5
	linkTTL   tics = 20
	// maxNewMeasurements bounds the new nodes that are measured in one round.
	maxNewMeasurements = 16
)

// link is a neighbour in the mesh.
type link struct {
	server
	chosen            bool      // by this node
	chosenByPeerUntil time.Time // until then, the neighbour has chosen this node
}

func (tr *Tree) link(s server) *link {
	i := slices.IndexFunc(tr.mesh, func(l link) bool { return l.peer.ID == s.peer.ID })
	if i < 0 {
		i, tr.mesh = len(tr.mesh), append(tr.mesh, link{})
	}
	tr.mesh[i].server = s
	return &tr.mesh[i]
}

func (tr *Tree) serveDescribe(req wire.Request[*Describe, *Place]) {
	if level := req.Body.LinkLevel; level > 0 && level <= maxLevel && tr.level > 0 && len(tr.mesh) < maxLinks && !req.From.IsClient() {
		tr.link(server{req.From, int(level)}).chosenByPeerUntil = tr.in(linkTTL)
	}
	reply := &Place{Level: uint32(tr.level), Kin: tr.kin(), Mesh: tr.meshList()}
	for level := range tr.level {
		reply.Room = append(reply.Room, uint32(tr.room(level)))
	}
	for _, c := range slices.Backward(tr.children) {
		if c.level == 0 && c.fit && len(reply.Proxies) < 2*neighbourCount {
			reply.Proxies = append(reply.Proxies, c.message())
		}
	}
	req.Reply(reply)
}

// kin lists this node's parent or the other roots, and its children that are servers.
func (tr *Tree) kin() (kin []*Server) {
	if tr.parent != nil {
		kin = append(kin, tr.parent.message())
	}
	for _, r := range tr.roots {
		kin = append(kin, r.message())
	}
	for _, c := range tr.children {
		if c.level > 0 {
			kin = append(kin, c.message())
		}
	}
	return kin
}

func (tr *Tree) meshList() []*Server {
	list := make([]*Server, len(tr.mesh))
	for i, l := range tr.mesh {
		list[i] = l.message()
	}
	return list
}

func (tr *Tree) maintainMesh(t *wire.Task) {
	if tr.level == 0 {
		tr.chooseNeighbours(t)
	} else {
		tr.chooseMesh(t)
		tr.considerRetiring(t)
	}
	tr.keep()
}

func (tr *Tree) keep() {
	peers := slices.Clone(tr.neighbours)
	if tr.parent != nil {
		peers = append(peers, tr.parent.peer)
	}
	for _, l := range tr.mesh {
		peers = append(peers, l.peer)
	}
	tr.env.Keep("tree", peers)
}

// chooseNeighbours links a proxy to the nearest others that it knows of. They
// lead it to a server when its own has gone.
func (tr *Tree) chooseNeighbours(t *wire.Task) {
	if tr.parent == nil {
		return
	}
	var known []server
	for _, s := range tr.describeAll(t, []wire.Peer{tr.parent.peer}, &Describe{}) {
		known = serversFrom(s.reply.Proxies)
	}
	table := slices.DeleteFunc(tr.overlay.Table(), func(l overlays.Link) bool { return l.RTT == 0 })
	slices.SortStableFunc(table, func(a, b overlays.Link) int { return cmp.Compare(a.RTT, b.RTT) })
	for _, l := range table[:min(len(table), neighbourCount)] {
		known = append(known, server{peer: l.Node.Peer})
	}
	known = tr.nearestFirst(t, known)
	tr.neighbours = nil
	for _, s := range known[:min(len(known), neighbourCount)] {
		tr.neighbours = append(tr.neighbours, s.peer)
	}
}

// nearestFirst orders other live nodes by distance, each once. It measures a few
// of those that are new, and leaves out the rest. Ties keep their order.
func (tr *Tree) nearestFirst(t *wire.Task, servers []server) []server {
	listed := map[peer.ID]bool{tr.env.Self().ID: true}
	var unknown []wire.Peer
	servers = slices.DeleteFunc(servers, func(s server) bool {
		if listed[s.peer.ID] || tr.env.Down(s.peer) {
			return true
		}
		listed[s.peer.ID] = true
		if _, ok := tr.hops(s.peer.ID); !ok && len(unknown) < maxNewMeasurements {
			unknown = append(unknown, s.peer)
		}
		return false
	})
	tr.measureAll(t, unknown)
	servers = slices.DeleteFunc(servers, func(s server) bool { _, ok := tr.hops(s.peer.ID); return !ok })
	slices.SortStableFunc(servers, func(a, b server) int {
		return cmp.Compare(tr.distances[a.peer.ID].hops, tr.distances[b.peer.ID].hops)
	})
	return servers
}

// chooseMesh links a server to the nearest others at each of its levels, from
// among its neighbours' neighbours and its kin.
func (tr *Tree) chooseMesh(t *wire.Task) {
	var peers []wire.Peer
	for _, l := range tr.mesh {
		if l.chosen {
			peers = append(peers, l.peer)
		}
	}
	ask := &Describe{LinkLevel: uint32(tr.level)}
	seen := tr.describeAll(t, peers, ask)
	if tr.parent != nil {
		seen = append(seen, tr.describeAll(t, []wire.Peer{tr.parent.peer}, &Describe{})...)
	}
	var known []server
	heard := serversFrom(tr.kin(), tr.meshList())
	for _, s := range seen {
		known = append(known, s.server) // first, since the level that it reports itself is the latest
		heard = append(heard, serversFrom(s.reply.Mesh, s.reply.Kin)...)
	}
	silent := func(s server) bool {
		return slices.ContainsFunc(peers, func(p wire.Peer) bool { return p.ID == s.peer.ID })
	}
	known = tr.nearestFirst(t, append(known, slices.DeleteFunc(sample(tr, heard, len(heard)), silent)...))
	var fresh []wire.Peer
	for i := range tr.mesh {
		tr.mesh[i].chosen = false
	}
	for level := 1; level <= tr.level; level++ {
		count := 0
		for _, s := range known {
			if s.level >= level && count < meshDegree {
				count++
				if l := tr.link(s); !l.chosen && !silent(s) {
					fresh = append(fresh, s.peer)
				}
				tr.link(s).chosen = true
			}
		}
	}
	// The new ones were only heard of, and may have retired since.
	for _, s := range append(seen, tr.describeAll(t, fresh, ask)...) {
		if i := slices.IndexFunc(tr.mesh, func(l link) bool { return l.peer.ID == s.peer.ID }); i >= 0 {
			tr.mesh[i].server = s.server
		}
	}
	tr.mesh = slices.DeleteFunc(tr.mesh, func(l link) bool {
		return tr.level == 0 || l.level == 0 || !l.chosen && tr.past(l.chosenByPeerUntil) || tr.env.Down(l.peer)
	})
}
