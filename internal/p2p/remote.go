package p2p

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// deadAfter is how long a peer may leave a probe unanswered before its
	// connections are replaced. Transports take half a minute to notice by themselves.
	deadAfter = 6 * time.Second

	// Every trimPeriod, peers that nobody keeps lose their streams if they have
	// been silent for maxIdlePeriods, or for one period while there are more than
	// roomyPeers. Raising these saves handshakes, and costs about 100 KiB a peer.
	trimPeriod     = 30 * time.Second
	maxIdlePeriods = 20
	roomyPeers     = 128

	// memberTag has the connection manager close strangers' connections first. It
	// is also what protects a neighbour on the end that does not itself keep it.
	memberTag    = "waypost"
	memberWeight = 50
)

// remote is a peer that this node has streams to, or is opening one to. Only the
// owner touches it.
type remote struct {
	peer    wire.Peer // the latest word on it
	given   wire.Peer // addresses from elsewhere, which dials try too
	lanes   []*lane
	streams []*stream
	closing []network.Conn // given up, though the host may still offer them
	probed  time.Duration  // when the oldest probe that nothing has followed was sent, or 0
	active  bool           // a frame has passed in this trim period
	idle    int            // trim periods since one did
}

// remoteFor returns the peer's entry, less any connection that is past saving.
func (d *Driver) remoteFor(p wire.Peer) *remote {
	r := d.remote(p)
	switch {
	case p.Newer(r.peer):
		// A client's connection is the only way to it, so that is never given up on hearsay.
		if r.peer = p; !p.IsClient() {
			d.disconnect(r, nil)
		}
	case r.probed != 0 && d.uptime()-r.probed > deadAfter:
		d.disconnect(r, nil)
	}
	if p.Given() {
		r.given = p
	}
	return r
}

func (d *Driver) remote(p wire.Peer) *remote {
	r := d.remotes[p.ID]
	if r == nil {
		r = &remote{peer: p}
		d.remotes[p.ID] = r
		if d.trimmer == nil {
			d.trimmer = d.after(trimPeriod, d.trim)
		}
	}
	return r
}

func (r *remote) lane(p *wire.Protocol) *lane {
	for _, l := range r.lanes {
		if l.protocol == p {
			return l
		}
	}
	return nil
}

func (r *remote) addLane(p *wire.Protocol) *lane {
	l := &lane{remote: r, protocol: p}
	r.lanes = append(r.lanes, l)
	return l
}

func (r *remote) removeLane(l *lane) {
	r.lanes = slices.DeleteFunc(r.lanes, func(other *lane) bool { return other == l })
}

// finish ends the peer's streams once their frames have been written.
func (r *remote) finish() {
	for _, l := range r.lanes {
		l.end()
	}
	for _, s := range r.streams {
		if l := r.lane(s.protocol); l == nil || l.stream != s {
			s.cancel()
		}
	}
}

// adopt takes in a stream that has passed admission. The lane is the one that
// opened it, or nil if the peer did.
func (d *Driver) adopt(s *stream, opener *lane) {
	if opener != nil && opener.dropped {
		d.dropStream(s)
		return
	}
	r := d.remote(s.peer)
	for _, old := range slices.Clone(r.streams) {
		if !old.dropped && s.supersedes(old) {
			d.disconnect(r, s.raw.Conn())
		}
	}
	if !r.peer.Newer(s.peer) {
		r.peer = s.peer
	}
	if len(r.streams) == 0 {
		d.host.ConnManager().TagPeer(r.peer.ID, memberTag, memberWeight)
	}
	s.remote, r.streams = r, append(r.streams, s)
	r.active, r.probed = true, 0

	if opener != nil {
		opener.stream = s
	} else {
		d.answerOn(s)
	}
	d.port.Measured(s.peer, s.rtt)
}

// answerOn makes a stream that the peer opened this node's way back, unless
// there is one already.
func (d *Driver) answerOn(s *stream) {
	r := s.remote
	for _, l := range r.lanes {
		if l.stream == nil {
			l.stopDial() // it will use the connection that has just come
		}
	}
	l := r.lane(s.protocol)
	if l != nil && l.stream != nil && l.stream.inbound {
		// The peer opens a second stream only when it has lost the first.
		d.dropLane(l)
		d.reportClosed(r)
		l = nil
	}
	if l == nil {
		l = r.addLane(s.protocol)
		l.stream, l.resume = s, d.writer(l, s)
	}
}

// supersedes reports whether the peer's coming on s shows that it has lost the
// connection of old: it has restarted or moved, or it has dialled again later
// than two dials that crossed would explain.
func (s *stream) supersedes(old *stream) bool {
	conn, oldConn := s.raw.Conn(), old.raw.Conn()
	if conn == oldConn {
		return false
	}
	return s.peer.Newer(old.peer) || conn.Stat().Opened.Sub(oldConn.Stat().Opened) > dialTimeout
}

// disconnect gives up the peer's connections as dead, but for spared. If none is
// spared, dials that are under way end too: they may be to old addresses.
func (d *Driver) disconnect(r *remote, spared network.Conn) {
	r.probed = 0
	r.closing = slices.DeleteFunc(r.closing, network.Conn.IsClosed)
	for _, s := range r.streams {
		if conn := s.raw.Conn(); conn != spared && !slices.Contains(r.closing, conn) {
			r.closing = append(r.closing, conn)
			d.closeConn(conn)
		}
	}
	if d.dropAll(r, spared) {
		d.reportClosed(r)
	}
}

// hangUp ends the streams of an idle peer. A caller's own host may have other
// uses for the connection, so there it is left to the connection manager.
func (d *Driver) hangUp(r *remote) {
	d.dropAll(r, nil)
	if d.dedicated {
		for _, conn := range d.host.Network().ConnsToPeer(r.peer.ID) {
			d.closeConn(conn)
		}
	}
}

// closeConn does not wait, since closing writes to the peer.
func (d *Driver) closeConn(conn network.Conn) { d.standing.Go(func() { _ = conn.Close() }) }

// dropAll reports whether there was anything to drop.
func (d *Driver) dropAll(r *remote, spared network.Conn) bool {
	before := len(r.lanes) + len(r.streams)
	for _, l := range slices.Clone(r.lanes) {
		if l.stream == nil && spared == nil || l.stream != nil && l.stream.raw.Conn() != spared {
			d.dropLane(l)
		}
	}
	for _, s := range slices.Clone(r.streams) {
		if s.raw.Conn() != spared {
			d.dropStream(s)
		}
	}
	return len(r.lanes)+len(r.streams) < before
}

// reportClosed waits for the current step to end, which may be inside the Env.
func (d *Driver) reportClosed(r *remote) { d.post(func() { d.port.Closed(r.peer) }) }

// dropStream resets the stream on another goroutine, since even that may block.
func (d *Driver) dropStream(s *stream) {
	s.dropped = true
	s.cancel()
	if r := s.remote; r != nil {
		r.streams = slices.DeleteFunc(r.streams, func(other *stream) bool { return other == s })
	}
}

// streamEnded is the reader's last word.
func (d *Driver) streamEnded(s *stream) {
	if s.dropped {
		return
	}
	r := s.remote
	if l := r.lane(s.protocol); l != nil && l.stream == s {
		d.dropLane(l)
	}
	d.dropStream(s)
	if len(r.streams) == 0 {
		r.probed = 0
	}
	d.port.Closed(r.peer)
}

func (d *Driver) keep(tag string, peers []wire.Peer) {
	ids, old := make([]peer.ID, len(peers)), d.kept[tag]
	for i, p := range peers {
		if ids[i] = p.ID; !slices.Contains(old, p.ID) {
			d.host.ConnManager().Protect(p.ID, memberTag+"/"+tag)
		}
	}
	for _, id := range old {
		if !slices.Contains(ids, id) {
			d.host.ConnManager().Unprotect(id, memberTag+"/"+tag)
		}
	}
	if d.kept[tag] = ids; len(ids) == 0 {
		delete(d.kept, tag)
	}
}

func (d *Driver) trim() {
	kept := map[peer.ID]bool{}
	for _, ids := range d.kept {
		for _, id := range ids {
			kept[id] = true
		}
	}
	var idle []*remote
	for id, r := range d.remotes {
		if r.idle++; r.active {
			r.idle, r.active = 0, false
		}
		switch {
		case len(r.lanes)+len(r.streams) == 0:
			d.forget(r)
		case r.idle > 0 && !kept[id]:
			idle = append(idle, r)
		}
	}
	slices.SortFunc(idle, func(a, b *remote) int { return cmp.Compare(b.idle, a.idle) })
	for _, r := range idle {
		if r.idle >= maxIdlePeriods || len(d.remotes) > roomyPeers {
			d.hangUp(r)
			d.forget(r)
		}
	}
	if d.trimmer = nil; len(d.remotes) > 0 {
		d.trimmer = d.after(trimPeriod, d.trim)
	}
}

func (d *Driver) forget(r *remote) {
	delete(d.remotes, r.peer.ID)
	d.host.ConnManager().UntagPeer(r.peer.ID, memberTag)
}
