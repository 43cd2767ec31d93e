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

	// Every trimPeriod, peers that no call of Keep names lose their streams if they have
	// been silent for maxIdlePeriods, or for one period while there are more than
	// maxIdlePeers. Raising these saves handshakes, and costs about 100 KiB a peer.
	trimPeriod     = 30 * time.Second
	maxIdlePeriods = 20
	maxIdlePeers   = 128

	// memberTag has the connection manager close other peers' connections before those
	// of waypost nodes. That also shields a connection that only the other end has asked
	// to keep.
	memberTag    = "waypost"
	memberWeight = 50
)

// remote is a peer that this node has streams to, or is opening one to. Only the
// event loop touches it.
type remote struct {
	peer    wire.Peer // its contact with the highest epoch
	given   wire.Peer // addresses from a person or DNS, which dials try too
	queues  []*sendQueue
	streams []*stream
	closing []network.Conn // being closed, though the host may still offer them
	probed  time.Duration  // when the first probe since the peer's last frame was sent, or 0
	active  bool           // a frame has passed in this trim period
	idle    int            // trim periods since one did
}

// remoteFor returns the peer's entry. It first closes the peer's connections if the
// peer has restarted or moved, or has left a probe unanswered for deadAfter.
func (d *Driver) remoteFor(p wire.Peer) *remote {
	r := d.remote(p)
	switch {
	case p.Newer(r.peer):
		// A client cannot be dialled again, so never close its connection on another node's
		// report of a new epoch.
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

func (r *remote) queue(p *wire.Protocol) *sendQueue {
	for _, q := range r.queues {
		if q.protocol == p {
			return q
		}
	}
	return nil
}

func (r *remote) addQueue(p *wire.Protocol) *sendQueue {
	q := &sendQueue{remote: r, protocol: p}
	r.queues = append(r.queues, q)
	return q
}

func (r *remote) removeQueue(q *sendQueue) {
	r.queues = slices.DeleteFunc(r.queues, func(other *sendQueue) bool { return other == q })
}

// finish ends the peer's streams once their frames have been written.
func (r *remote) finish() {
	for _, q := range r.queues {
		q.end()
	}
	for _, s := range r.streams {
		if q := r.queue(s.protocol); q == nil || q.stream != s {
			s.cancel()
		}
	}
}

// adopt takes in a stream that has passed admission. Opener is the send queue that
// opened it, or nil if the peer did.
func (d *Driver) adopt(s *stream, opener *sendQueue) {
	if opener != nil && opener.dropped {
		d.dropStream(s)
		return
	}
	if !s.peer.IsClient() {
		d.spoke.Store(true)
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
		d.replyOn(s)
	}
	d.port.Measured(s.peer, s.rtt)
}

// replyOn sends this node's frames on a stream that the peer opened, unless the
// protocol has a send queue already.
func (d *Driver) replyOn(s *stream) {
	r := s.remote
	for _, q := range r.queues {
		if q.stream == nil {
			q.stopDial() // it will use the connection that has just come
		}
	}
	q := r.queue(s.protocol)
	if q != nil && q.stream != nil && q.stream.inbound {
		// The peer opens a second stream only when it has lost the first.
		d.dropQueue(q)
		d.reportClosed(r)
		q = nil
	}
	if q == nil {
		q = r.addQueue(s.protocol)
		q.stream, q.resume = s, d.writer(q, s)
	}
}

// supersedes reports whether the new stream s shows that the peer has lost old's
// connection: it has restarted or moved, or it dialled too long after old's
// connection opened for the two to be simultaneous dials.
func (s *stream) supersedes(old *stream) bool {
	conn, oldConn := s.raw.Conn(), old.raw.Conn()
	if conn == oldConn {
		return false
	}
	return s.peer.Newer(old.peer) || conn.Stat().Opened.Sub(oldConn.Stat().Opened) > dialTimeout
}

// disconnect closes the peer's connections as dead, except spared. If none is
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

// closeIdle ends the streams of an idle peer. A caller's own host may have other
// uses for the connection, so there it is left to the connection manager.
func (d *Driver) closeIdle(r *remote) {
	d.dropAll(r, nil)
	if d.dedicated {
		for _, conn := range d.host.Network().ConnsToPeer(r.peer.ID) {
			d.closeConn(conn)
		}
	}
}

// closeConn does not wait, since closing writes to the peer.
func (d *Driver) closeConn(conn network.Conn) { d.background.Go(func() { _ = conn.Close() }) }

// dropAll reports whether there was anything to drop.
func (d *Driver) dropAll(r *remote, spared network.Conn) bool {
	before := len(r.queues) + len(r.streams)
	for _, q := range slices.Clone(r.queues) {
		if q.stream == nil && spared == nil || q.stream != nil && q.stream.raw.Conn() != spared {
			d.dropQueue(q)
		}
	}
	for _, s := range slices.Clone(r.streams) {
		if s.raw.Conn() != spared {
			d.dropStream(s)
		}
	}
	return len(r.queues)+len(r.streams) < before
}

// reportClosed tells the Env in a later step, since the Env may be the caller and
// must not be re-entered.
func (d *Driver) reportClosed(r *remote) { d.post(func() { d.port.Closed(r.peer) }) }

// dropStream resets the stream on another goroutine, since even that may block.
func (d *Driver) dropStream(s *stream) {
	s.dropped = true
	s.cancel()
	if r := s.remote; r != nil {
		r.streams = slices.DeleteFunc(r.streams, func(other *stream) bool { return other == s })
	}
}

// streamEnded cleans up once a stream's reader has ended.
func (d *Driver) streamEnded(s *stream) {
	if s.dropped {
		return
	}
	r := s.remote
	if q := r.queue(s.protocol); q != nil && q.stream == s {
		d.dropQueue(q)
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
		case len(r.queues)+len(r.streams) == 0:
			d.forget(r)
		case r.idle > 0 && !kept[id]:
			idle = append(idle, r)
		}
	}
	slices.SortFunc(idle, func(a, b *remote) int { return cmp.Compare(b.idle, a.idle) })
	for _, r := range idle {
		if r.idle >= maxIdlePeriods || len(d.remotes) > maxIdlePeers {
			d.closeIdle(r)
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
