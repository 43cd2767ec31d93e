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

	mu      sync.Mutex
	batch   *[]byte // nil when nothing waits
	writing int     // bytes that the writer has taken and not yet written
	ended   bool    // no frame will be added
	// resume starts a writer. It is set only while the lane has a sound stream and no
	// writer, for a node has hundreds of lanes, and an idle one should hold no stack.
	resume func()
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
	l.mu.Lock()
	resume := l.resume
	l.resume = nil
	l.mu.Unlock()
	if resume != nil {
		resume()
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

// writer returns what starts a goroutine that empties the lane into a stream.
func (d *Driver) writer(l *lane, s *stream) (resume func()) {
	write := func() {
		defer d.streams.members.Done()
		d.write(l, s, resume)
	}
	return func() {
		d.streams.members.Add(1)
		go write()
	}
}

// write copies the lane to its stream until the lane is empty, or one of them ends.
func (d *Driver) write(l *lane, s *stream, resume func()) {
	for {
		l.mu.Lock()
		batch, ended := l.batch, l.ended
		l.batch, l.writing = nil, 0
		if batch != nil {
			l.writing = len(*batch)
		} else if !ended {
			l.resume = resume
		}
		l.mu.Unlock()
		if batch == nil {
			if ended {
				_ = s.raw.CloseWrite() // the peer answers by ending the stream
			}
			return
		}

		_, err := s.rw.Write(*batch)
		d.queued.Add(-int64(len(*batch)))
		if *batch = (*batch)[:0]; cap(*batch) <= maxPooledBytes {
			batches.Put(batch)
		}
		if err != nil {
			// The reader reports the end, after the frames that the peer got through.
			_ = s.raw.SetReadDeadline(time.Now().Add(flushTime))
			return
		}
	}
}
