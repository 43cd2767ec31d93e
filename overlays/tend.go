package overlays

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// hailPeriod spaces the calls to lost peers. Each is one message, and the
	// period bounds how long a healed partition goes unnoticed.
	hailPeriod = 15 * time.Second
	// A node with more than crowd peers hails in one period of crowdShare. Either side
	// of a partition then has many who hail, or is small and hails in every period.
	// Under churn there is always a dead peer to call, for an eighth of all upkeep.
	crowd      = 16
	crowdShare = 5
	// maxLost bounds the lost peers that a node remembers.
	maxLost = 32
	// keepDelay gathers changes of the table before connections are protected.
	keepDelay = 2 * time.Second
)

var (
	hail   = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 2, "hail")
	answer = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 3, "answer")
)

// tender does the upkeep that is the same for every overlay.
type tender struct {
	env     *wire.Env
	overlay Overlay
	lost    []lostPeer
	peers   int // in the table, lately
	merging bool
	keeping bool

	reunited func(wire.Peer)
}

type lostPeer struct {
	peer  wire.Peer
	hails int
	known bool // given to Tend, and so never crowded out
}

// Tend keeps a member in touch. It keeps connections to the table's nodes open
// under tag, and checks a node as soon as its connection closes. Since a
// partition looks like death, it also hails the peers that went down, and those
// in known, and merges with any that answers. If that peer was in another part of
// the overlay, it then calls reunited, which may be nil.
func Tend(env *wire.Env, o Overlay, tag string, known []wire.Peer, reunited func(wire.Peer)) {
	t := &tender{env: env, overlay: o, reunited: reunited}
	for _, p := range known {
		t.lost = append(t.lost, lostPeer{peer: p, known: true})
	}
	env.OnDown(t.lose)
	env.OnClosed(func(p wire.Peer) {
		if slices.ContainsFunc(o.Table(), func(l Link) bool { return l.Node.Peer.ID == p.ID }) {
			env.Check(protocol, p)
		}
	})
	hail.Handle(env, func(req wire.Request[*wire.Empty, *wire.Empty]) {
		req.Reply(&wire.Empty{})
		if t.member() {
			_ = answer.Notify(env, req.From, &wire.Empty{}) // if it is lost, the peer hails again
		}
	})
	answer.Handle(env, func(req wire.Request[*wire.Empty, *wire.Empty]) {
		req.Reply(&wire.Empty{})
		t.reunite(req.From)
	})
	env.Every(hailPeriod, t.hailOne)
	o.Watch(func(Change) { t.keep(tag) })
	t.keep(tag)
}

func (t *tender) member() bool {
	self := t.overlay.Self().ID
	_, step := t.overlay.Next(self, self)
	return step != Absent
}

func (t *tender) find(p wire.Peer) int {
	return slices.IndexFunc(t.lost, func(l lostPeer) bool { return l.peer.ID == p.ID })
}

func (t *tender) lose(p wire.Peer) {
	if p.IsClient() {
		return
	}
	if i := t.find(p); i >= 0 {
		if p.Newer(t.lost[i].peer) {
			t.lost[i].peer, t.lost[i].hails = p, 0
		}
		return
	}
	// Room is made at random, so some of a long partition's other side stays.
	if len(t.lost) >= maxLost {
		if i := t.env.Rand().IntN(len(t.lost)); !t.lost[i].known {
			t.lost[i] = lostPeer{peer: p}
			return
		}
	}
	if len(t.lost) < 2*maxLost {
		t.lost = append(t.lost, lostPeer{peer: p})
	}
}

// hailOne calls the peer that has been called least, the latest lost first.
func (t *tender) hailOne() {
	if len(t.lost) == 0 || !t.member() || t.peers > crowd && t.env.Rand().IntN(crowdShare) > 0 {
		return
	}
	next := &t.lost[0]
	for i := range t.lost {
		if t.lost[i].hails <= next.hails {
			next = &t.lost[i]
		}
	}
	next.hails++
	_ = hail.Notify(t.env, next.peer, &wire.Empty{}) // its turn comes again
}

func (t *tender) reunite(p wire.Peer) {
	if t.find(p) < 0 || t.merging || !t.member() {
		return
	}
	t.merging = true
	t.env.Go(func(task *wire.Task) {
		apart := t.reunited != nil && t.apart(task, p)
		err := t.overlay.Merge(task, p)
		t.merging = false
		if apart {
			t.reunited(p)
		}
		if i := t.find(p); i >= 0 && err == nil {
			t.lost = slices.Delete(t.lost, i, i+1)
		}
	})
}

// apart reports whether, as p sees it, another node owns this one's ID.
func (t *tender) apart(task *wire.Task, p wire.Peer) bool {
	self := t.overlay.Self()
	place, err := t.overlay.Router().LocateVia(task, p, self.ID)
	return err == nil && place.Owner.Peer.ID != self.Peer.ID
}

func (t *tender) keep(tag string) {
	if t.keeping {
		return
	}
	t.keeping = true
	t.env.After(keepDelay, func() {
		t.keeping = false
		peers := Peers(t.overlay)
		t.peers = len(peers)
		t.env.Keep(tag, peers)
	})
}

// Peers returns each peer in an overlay's table once, nearest neighbours first.
func Peers(o Overlay) []wire.Peer {
	table := o.Table()
	peers := make([]wire.Peer, 0, len(table))
	seen := make(map[ID]bool, len(table))
	for _, l := range table {
		if !seen[l.Node.ID] {
			seen[l.Node.ID] = true
			peers = append(peers, l.Node.Peer)
		}
	}
	return peers
}
