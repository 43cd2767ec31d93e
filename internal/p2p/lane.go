package p2p

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxLaneBytes may wait in one lane before requests and notices hear "busy".
	// Raising it absorbs longer bursts, and makes a probe wait behind more bytes.
	maxLaneBytes = 4 << 20
	// maxQueuedBytes is the same bound on all lanes together. A lane that is nearly
	// empty is exempt, so bulk transfers cannot silence the overlay's upkeep.
	maxQueuedBytes = 64 << 20
	quietLaneBytes = 16 << 10
	// maxUnreadBytes ends a stream whose peer asks for replies and does not read them.
	maxUnreadBytes = 64 << 20
	// maxOpening bounds the lanes that wait for a dial or a handshake.
	maxOpening = 2048
	// maxPooledBytes keeps the buffers of rare bursts out of the pool.
	maxPooledBytes = 1 << 20
)

var batches = sync.Pool{New: func() any { return new([]byte) }}

// lane queues the frames for one peer and protocol.
type lane struct {
	// Only the owner touches these.
	remote   *remote
	protocol *wire.Protocol
	stream   *stream // nil until it is open
	stopDial context.CancelFunc
	dirty    bool
	dropped  bool

	wake chan struct{}

	mu      sync.Mutex
	batch   *[]byte // nil when nothing waits
	writing int     // bytes that the writer has taken and not yet written
	ended   bool    // no frame will be added
}

func (d *Driver) send(to wire.Peer, f wire.Frame) (cold bool, err error) {
	r := d.remoteFor(to)
	mayRefuse := f.Kind == wire.KindRequest || f.Kind == wire.KindNotice
	l := r.lane(f.Protocol)
	if l == nil {
		if mayRefuse && d.opening.Load() >= maxOpening {
			return false, fmt.Errorf("this node is %w: %d streams are being opened", wire.ErrBusy, maxOpening)
		}
		d.protocols.Store(protocol.ID(f.Protocol.ID), f.Protocol)
		l = r.addLane(f.Protocol)
		d.open(l)
	}
	r.active = true
	if f.Kind == wire.KindProbe && r.probed == 0 && l.stream != nil {
		r.probed = d.uptime()
	}

	l.mu.Lock()
	waiting := l.waiting()
	switch {
	case mayRefuse && (waiting >= maxLaneBytes || waiting >= quietLaneBytes && d.queued.Load() >= maxQueuedBytes):
		err = fmt.Errorf("the stream to peer %s is %w", to, wire.ErrBusy)
	case waiting < maxUnreadBytes:
		if l.batch == nil {
			l.batch = batches.Get().(*[]byte)
		}
		*l.batch, err = f.Append(*l.batch)
		d.queued.Add(int64(l.waiting() - waiting))
	}
	l.mu.Unlock()

	if waiting >= maxUnreadBytes && !mayRefuse {
		log.Warnw("closing a stream whose peer does not read", "peer", to, "protocol", f.Protocol.ID)
		d.dropLane(l)
		d.reportClosed(r)
	} else if !l.dirty {
		l.dirty = true
		d.dirty = append(d.dirty, l)
	}
	return l.stream == nil, err
}

func (l *lane) waiting() int {
	if l.batch == nil {
		return l.writing
	}
	return l.writing + len(*l.batch)
}

func (d *Driver) wakeWriters() {
	for _, l := range d.dirty {
		l.dirty = false
		l.wakeWriter()
	}
	clear(d.dirty)
	d.dirty = d.dirty[:0]
}

func (l *lane) wakeWriter() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// end lets the writer finish with the frames that are queued.
func (l *lane) end() {
	l.mu.Lock()
	l.ended = true
	l.mu.Unlock()
	l.wakeWriter()
}

// dropLane loses the lane's frames and its stream. The next frame starts a new lane.
func (d *Driver) dropLane(l *lane) {
	l.dropped = true
	l.remote.removeLane(l)
	if l.stream != nil {
		d.dropStream(l.stream)
	} else {
		l.stopDial()
	}
	l.mu.Lock()
	d.queued.Add(int64(l.writing - l.waiting()))
	l.batch = nil
	l.mu.Unlock()
	l.end()
}

// write copies the lane to its stream until one of them ends.
func (d *Driver) write(l *lane, s *stream) {
	for range l.wake {
		l.mu.Lock()
		batch, ended := l.batch, l.ended
		l.batch, l.writing = nil, l.waiting()
		l.mu.Unlock()

		var err error
		if batch != nil {
			_, err = s.rw.Write(*batch)
			d.queued.Add(-int64(len(*batch)))
			l.mu.Lock()
			l.writing = 0
			l.mu.Unlock()
			if *batch = (*batch)[:0]; cap(*batch) <= maxPooledBytes {
				batches.Put(batch)
			}
		}
		switch {
		case err != nil:
			// The reader reports the end, after the frames that the peer got through.
			_ = s.raw.SetReadDeadline(time.Now().Add(flushTime))
			return
		case ended:
			_ = s.raw.CloseWrite() // the peer answers by ending the stream
			return
		}
	}
}
