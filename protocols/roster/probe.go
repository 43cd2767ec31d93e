package roster

import (
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// Every probePeriod a node sends one message each to probeWidth unreachable members, which
	// bounds how long a heal goes unnoticed. Where more than probers nodes are alive, each
	// probes in only some periods, so that the whole network sends no more than they would.
	probePeriod = 4 * time.Second
	probeWidth  = 4
	probers     = 32
	// answerTime is how long a member that has answered a probe is worth calling.
	answerTime = 3 * probePeriod
)

// probeSome probes the unreachable members that have waited longest for it.
func (r *Roster) probeSome() {
	if c := r.count(); c.unreachable == 0 || !r.isMember() || c.alive > probers && r.env.Rand().IntN(c.alive) >= probers {
		return
	}
	lost := r.filter((*member).unreachable)
	slices.SortStableFunc(lost, func(a, b *member) int { return a.probed.Compare(b.probed) })
	for _, m := range lost[:min(len(lost), probeWidth)] {
		r.probe(m)
	}
}

func (r *Roster) probe(m *member) {
	m.probed = r.env.Now()
	r.env.Miss(m.peer)
	_ = probeMethod.Notify(r.env, m.peer, &wire.Empty{}) // if it is lost, the member is probed again later
}

func (r *Roster) down(p wire.Peer) {
	if m := r.byPeer[p.ID]; m != nil && r.env.Down(p) {
		m.away, m.answered = true, time.Time{}
	}
}

func (r *Roster) up(p wire.Peer) {
	if m := r.byPeer[p.ID]; m != nil && m.away && r.isMember() {
		r.returned(m)
	}
}

func (r *Roster) serveProbe(req wire.Request[*wire.Empty, *wire.Empty]) {
	req.Reply(&wire.Empty{})
	if r.isMember() {
		_ = hereMethod.Notify(r.env, req.From, &wire.Empty{}) // if it is lost, the peer probes again
	}
}

func (r *Roster) serveHere(req wire.Request[*wire.Empty, *wire.Empty]) {
	req.Reply(&wire.Empty{})
	m := r.byPeer[req.From.ID]
	if m == nil || m.probed.IsZero() || !r.isMember() {
		return
	}
	if m.answered = r.env.Now(); req.From.Newer(m.peer) {
		r.edit(m, func() { m.peer = req.From })
		r.changed()
	}
	if m.unreachable() && !r.merging {
		r.merging = true
		r.env.Go(func(t *wire.Task) {
			r.hooks.Merge(t, req.From)
			r.merging = false
		})
	}
}

func (r *Roster) returned(m *member) {
	r.syncer.with = m.peer
	r.syncer.job.Kick()
	for _, fn := range r.onReturn {
		fn(m.peer)
	}
}

// worthCalling reports whether there is a recent sign of life from a member.
func (r *Roster) worthCalling(m *member) bool {
	return (m.alive() || r.env.Now().Sub(m.answered) < answerTime) && !r.env.Down(m.peer)
}

func (r *Roster) notRunning(m *member) bool {
	return errors.Is(r.env.WhyDown(m.peer.ID), wire.ErrNotRunning)
}
