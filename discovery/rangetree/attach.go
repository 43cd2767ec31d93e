package rangetree

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// promotionBackoff bounds the random wait before a node promotes itself. Without it,
	// neighbours that all lack a parent would all go up. With it, the first serves the
	// others.
	promotionBackoff tics = 0.5
	// seekPause spaces a root's searches for a parent while nothing changes.
	seekPause tics = 30
	// A search for a parent looks around the nearest seekWidth servers, and around
	// up to seekDepth while none will do.
	seekWidth = 2
	seekDepth = 6
	// maxSeen bounds the nodes that it asks.
	maxSeen = 128
)

// findParent joins the nearest server of a higher level that is within that level's
// radius and has room. If there is none, the node goes up a level itself, or
// stays a root if no hint needs more.
func (tr *Tree) findParent(t *wire.Task) error {
	for backedOff := false; ; backedOff = !backedOff {
		if err := tr.registerRoot(t); err != nil {
			return err
		}
		wanted := tr.level == 0 || len(tr.roots) >= maxRoots ||
			len(tr.roots) > 0 && (tr.wide() || slices.ContainsFunc(tr.roots, func(r root) bool { return r.wide }))
		outranked := false
		if tr.level == 0 || len(tr.roots) > 0 && tr.roots[0].level > tr.level && (wanted || tr.past(tr.seekAt)) {
			tr.seekAt = tr.in(seekPause)
			seen := tr.seek(t)
			if tr.attachToAny(t, seen) {
				return nil
			}
			outranked = slices.ContainsFunc(seen, func(s *description) bool { return s.level > tr.level })
		}
		// Of the highest roots only the first goes up, and only while it has an equal.
		first := len(tr.roots) > 0 && tr.roots[0].level == tr.level && byRank(root{server: tr.self()}, tr.roots[0]) < 0
		switch {
		case tr.stopped:
			return errors.New("the node has stopped")
		case !tr.fit():
			return tr.recruit(t)
		case tr.move.setLevel:
			return errors.New("the node is changing its level") // and the job runs again
		case !wanted || tr.level == maxLevel || tr.level > 0 && !outranked && !first:
			tr.stayRoot()
			return nil
		case !backedOff:
			// The more roots there are, the more nodes are making this same choice.
			t.Sleep(time.Duration(tr.env.Rand().Int64N(int64(tr.lasting(promotionBackoff)) * int64(1+len(tr.roots)/4))))
		default:
			tr.setLevel(tr.level + 1)
			tr.meshing.Kick()
		}
	}
}

// stayRoot keeps the node a root. A sole root gives up its top level if that has no
// children.
func (tr *Tree) stayRoot() {
	clear(tr.dirty)
	if tr.level > 1 && len(tr.roots) == 0 && len(tr.childrenAt(tr.level-1)) == 0 && tr.past(tr.stayUntil) {
		tr.setLevel(tr.level - 1)
	}
}

// recruit has a member serve a client, which cannot serve itself.
func (tr *Tree) recruit(t *wire.Task) error {
	for _, p := range overlays.Peers(tr.overlay) {
		if consent, err := rise.Call(t, tr.env, p, &Rise{Level: 1}); err == nil && consent.Granted && tr.attachTo(t, p, maxHops) {
			return nil
		}
	}
	return errors.New("no server has room for this client")
}

func (tr *Tree) attachToAny(t *wire.Task, seen []*description) bool {
	return slices.ContainsFunc(seen, func(s *description) bool { return tr.suits(s) && tr.attachTo(t, s.peer, maxHops) })
}

func (tr *Tree) suits(s *description) bool {
	return tr.level < min(s.level, len(s.reply.Room)) && s.reply.Room[tr.level] > 0 && (s.hops <= radius(tr.level+1) || !tr.fit())
}

// attachTo makes p this node's parent if it is near enough, and agrees.
func (tr *Tree) attachTo(t *wire.Task, p wire.Peer, within int) bool {
	hops, err := tr.measure(t, p)
	if err != nil || tr.isSelf(p) || hops > within && tr.fit() {
		return false
	}
	tr.parent = &uplink{server: server{p, tr.level + 1}, hops: hops}
	if tr.flush(t) != nil {
		tr.parent = nil
		_ = leave.Notify(tr.env, p, &Leave{}) // in case it accepted some of the reports
		return false
	}
	tr.deregisterRoot()
	tr.meshing.Kick()
	return true
}

// description is a node that has just described itself.
type description struct {
	server
	hops     int
	reply    *Place
	expanded bool
}

func byHops(a, b *description) int { return cmp.Compare(a.hops, b.hops) }

func (tr *Tree) describeAll(t *wire.Task, peers []wire.Peer, ask *Describe) []*description {
	return gather(tr, t, peers, func(t *wire.Task, p wire.Peer) (*description, error) {
		reply, err := describe.Call(t, tr.env, p, ask)
		if err != nil {
			return nil, err
		}
		hops, err := tr.measure(t, p)
		return &description{server: server{p, int(min(reply.Level, maxLevel))}, hops: hops, reply: reply}, err
	})
}

// seek walks towards this node from its neighbours and from the roots, and
// returns the nodes that it met, nearest first.
func (tr *Tree) seek(t *wire.Task) (seen []*description) {
	asked := map[peer.ID]bool{tr.env.Self().ID: true}
	visit := func(servers []server) {
		var peers []wire.Peer
		for _, s := range servers {
			if !asked[s.peer.ID] && !tr.env.Down(s.peer) && len(asked) <= maxSeen {
				asked[s.peer.ID] = true
				peers = append(peers, s.peer)
			}
		}
		seen = append(seen, tr.describeAll(t, peers, &Describe{})...)
		slices.SortStableFunc(seen, byHops)
	}
	visit(tr.seekStarts())
	for range seekDepth + neighbourCount {
		best := slices.IndexFunc(seen, tr.suits)
		next := slices.IndexFunc(seen, func(s *description) bool { return !s.expanded })
		if next < 0 || best >= 0 && (seen[best].hops <= 1 || next >= best+seekWidth) {
			break
		}
		s := seen[next]
		s.expanded = true
		visit(slices.DeleteFunc(serversFrom(s.reply.Kin, s.reply.Mesh), func(s server) bool { return s.level <= tr.level }))
	}
	return seen
}

func (tr *Tree) seekStarts() (servers []server) {
	if tr.level == 0 {
		for _, p := range tr.neighbours {
			servers = append(servers, server{peer: p})
		}
	}
	for _, l := range tr.mesh {
		if l.chosen && l.level >= tr.level {
			servers = append(servers, l.server)
		}
	}
	for _, r := range tr.roots {
		if r.level > tr.level {
			servers = append(servers, r.server)
		}
	}
	return servers
}
