package overlays

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// reconnectPeriod is the time between reconnect probes. Each is one message to one
	// lost peer, and the period bounds how long a healed partition goes unnoticed.
	reconnectPeriod = 15 * time.Second
	// Under churn there is always a dead peer to probe, which would make up an eighth of
	// all maintenance traffic. So a node with more than largeTable peers probes in only
	// one period of reconnectOneIn, at random. A heal is still noticed soon: each side
	// of a partition either has many nodes that probe, or is small and probes in every
	// period.
	largeTable     = 16
	reconnectOneIn = 5
	// maxLost bounds the lost peers that a node remembers.
	maxLost = 32
	// protectDelay batches changes of the table before its connections are protected.
	protectDelay = 2 * time.Second
)

var (
	reconnectProbe = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 2, "reconnect")
	reconnectAck   = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 3, "reconnect-ack")
)

// maintainer does the maintenance that is the same for every overlay.
type maintainer struct {
	env            *wire.Env
	overlay        Overlay
	lost           []lostPeer
	tableSize      int         // distinct peers, when connections were last protected
	smallTable     []wire.Peer // those peers, unless there were more than largeTable
	merging        bool
	protectPending bool
}

type lostPeer struct {
	peer   wire.Peer
	probes int
	known  bool // given to Maintain, and so never evicted
}

// Maintain keeps a member connected to its overlay. It protects the connections to
// the table's nodes under tag, and checks a node as soon as its connection closes.
//
// A partition looks like death, so it also sends reconnect probes to the peers that
// went down and to those in known, and merges with any that answers.
func Maintain(env *wire.Env, o Overlay, tag string, known []wire.Peer) {
	m := &maintainer{env: env, overlay: o}
	for _, p := range known {
		m.lost = append(m.lost, lostPeer{peer: p, known: true})
	}
	env.OnDown(m.addLost)
	env.OnClosed(func(p wire.Peer) {
		if slices.ContainsFunc(o.Table(), func(l Link) bool { return l.Node.Peer.ID == p.ID }) {
			env.Check(protocol, p)
		}
	})
	reconnectProbe.Handle(env, func(req wire.Request[*wire.Empty, *wire.Empty]) {
		req.Reply(&wire.Empty{})
		if m.isMember() {
			_ = reconnectAck.Notify(env, req.From, &wire.Empty{}) // if it is lost, the peer probes again
		}
	})
	reconnectAck.Handle(env, func(req wire.Request[*wire.Empty, *wire.Empty]) {
		req.Reply(&wire.Empty{})
		m.mergeWith(req.From)
	})
	env.Every(reconnectPeriod, m.probeOne)
	o.Watch(func(Change) { m.protectTable(tag) })
	m.protectTable(tag)
}

func (m *maintainer) isMember() bool {
	self := m.overlay.Self().ID
	_, step := m.overlay.Next(self, self)
	return step != Absent
}

func (m *maintainer) find(p wire.Peer) int {
	return slices.IndexFunc(m.lost, func(l lostPeer) bool { return l.peer.ID == p.ID })
}

func (m *maintainer) addLost(p wire.Peer) {
	if p.IsClient() {
		return
	}
	if i := m.find(p); i >= 0 {
		if p.Newer(m.lost[i].peer) {
			m.lost[i].peer, m.lost[i].probes = p, 0
		}
		return
	}
	// Evicting the oldest would in time forget the whole other side of a long partition.
	// Evict at random, so that some of it stays.
	if len(m.lost) >= maxLost {
		if i := m.env.Rand().IntN(len(m.lost)); !m.lost[i].known {
			m.lost[i] = lostPeer{peer: p}
			return
		}
	}
	if len(m.lost) < 2*maxLost {
		m.lost = append(m.lost, lostPeer{peer: p})
	}
}

// probeOne sends a reconnect probe to the lost peer that has had the fewest. Among
// equals it takes the last in the list, which is the most recently added.
func (m *maintainer) probeOne() {
	if len(m.lost) == 0 || !m.isMember() || m.tableSize > largeTable && m.env.Rand().IntN(reconnectOneIn) > 0 {
		return
	}
	next := &m.lost[0]
	for i := range m.lost {
		if m.lost[i].probes <= next.probes {
			next = &m.lost[i]
		}
	}
	next.probes++
	_ = reconnectProbe.Notify(m.env, next.peer, &wire.Empty{}) // if it is lost, the peer is probed again later
}

// mergeWith merges with a lost peer that has answered a probe.
func (m *maintainer) mergeWith(p wire.Peer) {
	if m.find(p) < 0 || m.merging || !m.isMember() {
		return
	}
	m.merging = true
	m.env.Go(func(t *wire.Task) {
		err := m.overlay.Merge(t, p)
		m.merging = false
		if i := m.find(p); i >= 0 && err == nil {
			m.lost = slices.Delete(m.lost, i, i+1)
		}
	})
}

// protectTable keeps the connections to the table's nodes open, after protectDelay.
func (m *maintainer) protectTable(tag string) {
	if m.protectPending {
		return
	}
	m.protectPending = true
	m.env.After(protectDelay, func() {
		m.protectPending = false
		peers := Peers(m.overlay)
		m.noteTable(peers)
		m.env.Keep(tag, peers)
	})
}

// noteTable counts as lost any peer that has dropped out of a small table. This node may
// have dropped it on another's word, and in a small network all that lost it may die.
func (m *maintainer) noteTable(peers []wire.Peer) {
	for _, p := range m.smallTable {
		if !slices.ContainsFunc(peers, func(kept wire.Peer) bool { return kept.ID == p.ID }) {
			m.addLost(p)
		}
	}
	m.tableSize, m.smallTable = len(peers), nil
	if len(peers) <= largeTable {
		m.smallTable = peers
	}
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
