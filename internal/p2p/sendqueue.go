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
	// maxQueueBytes may wait in one send queue before requests and notices fail as busy.
	// Raising it absorbs longer bursts, and makes a probe wait behind more bytes.
	maxQueueBytes = 4 << 20
	// maxTotalQueueBytes is the same bound on all send queues together. A queue that is
	// nearly empty is exempt, so bulk transfers cannot starve the overlay's maintenance.
	maxTotalQueueBytes = 64 << 20
	exemptQueueBytes   = 16 << 10
	// maxUnreadBytes ends a stream whose peer asks for replies and does not read them.
	maxUnreadBytes = 64 << 20
	// maxOpening bounds the send queues that wait for a dial or a handshake.
	maxOpening = 2048
	// maxPooledBytes keeps the buffers of rare bursts out of the pool.
	maxPooledBytes = 1 << 20
)

var batches = sync.Pool{New: func() any { return new([]byte) }}

// sendQueue holds the frames for one peer and protocol.
type sendQueue struct {
	// Only the event loop touches these.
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
	// resume starts a writer. It is set only while the queue has a working stream and no
	// writer. A node has hundreds of queues, so an idle one keeps no goroutine.
	resume func()
}

func (d *Driver) send(to wire.Peer, f wire.Frame) (cold bool, err error) {
	r := d.remoteFor(to)
	mayRefuse := f.Kind == wire.KindRequest || f.Kind == wire.KindNotice
	q := r.queue(f.Protocol)
	if q == nil {
		if mayRefuse && d.opening.Load() >= maxOpening {
			return false, fmt.Errorf("this node is %w: %d streams are being opened", wire.ErrBusy, maxOpening)
		}
		d.protocols.Store(protocol.ID(f.Protocol.ID), f.Protocol)
		q = r.addQueue(f.Protocol)
		d.open(q)
	}
	r.active = true
	if f.Kind == wire.KindProbe && r.probed == 0 && q.stream != nil {
		r.probed = d.uptime()
	}

	q.mu.Lock()
	waiting := q.waiting()
	switch {
	case mayRefuse && (waiting >= maxQueueBytes || waiting >= exemptQueueBytes && d.queued.Load() >= maxTotalQueueBytes):
		err = fmt.Errorf("the stream to peer %s is %w", to, wire.ErrBusy)
	case waiting < maxUnreadBytes:
		if q.batch == nil {
			q.batch = batches.Get().(*[]byte)
		}
		*q.batch, err = f.Append(*q.batch)
		d.queued.Add(int64(q.waiting() - waiting))
	}
	q.mu.Unlock()

	if waiting >= maxUnreadBytes && !mayRefuse {
		log.Warnw("closing a stream whose peer does not read", "peer", to, "protocol", f.Protocol.ID)
		d.dropQueue(q)
		d.reportClosed(r)
	} else if !q.dirty {
		q.dirty = true
		d.dirty = append(d.dirty, q)
	}
	return q.stream == nil, err
}

func (q *sendQueue) waiting() int {
	if q.batch == nil {
		return q.writing
	}
	return q.writing + len(*q.batch)
}

func (d *Driver) wakeWriters() {
	for _, q := range d.dirty {
		q.dirty = false
		q.wakeWriter()
	}
	clear(d.dirty)
	d.dirty = d.dirty[:0]
}

func (q *sendQueue) wakeWriter() {
	q.mu.Lock()
	resume := q.resume
	q.resume = nil
	q.mu.Unlock()
	if resume != nil {
		resume()
	}
}

// end lets the writer finish with the frames that are queued.
func (q *sendQueue) end() {
	q.mu.Lock()
	q.ended = true
	q.mu.Unlock()
	q.wakeWriter()
}

// dropQueue discards the queue's frames and its stream. The next frame starts a new
// queue.
func (d *Driver) dropQueue(q *sendQueue) {
	q.dropped = true
	q.remote.removeQueue(q)
	if q.stream != nil {
		d.dropStream(q.stream)
	} else {
		q.stopDial()
	}
	q.mu.Lock()
	d.queued.Add(int64(q.writing - q.waiting()))
	q.batch = nil
	q.mu.Unlock()
	q.end()
}

// writer returns a function that starts a goroutine to empty the queue into a stream.
func (d *Driver) writer(q *sendQueue, s *stream) (resume func()) {
	write := func() {
		defer d.streams.members.Done()
		d.write(q, s, resume)
	}
	return func() {
		d.streams.members.Add(1)
		go write()
	}
}

// write copies the queue to its stream until the queue is empty, or one of them ends.
func (d *Driver) write(q *sendQueue, s *stream, resume func()) {
	for {
		q.mu.Lock()
		batch, ended := q.batch, q.ended
		q.batch, q.writing = nil, 0
		if batch != nil {
			q.writing = len(*batch)
		} else if !ended {
			q.resume = resume
		}
		q.mu.Unlock()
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
			// Resetting the stream now could lose frames that the peer has sent. Give the reader
			// a moment to deliver them; it then reports that the stream has ended.
			_ = s.raw.SetReadDeadline(time.Now().Add(flushTimeout))
			return
		}
	}
}
