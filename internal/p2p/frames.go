package p2p

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	pool "github.com/libp2p/go-buffer-pool"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// idleBuffer is all that a stream holds while it waits for a frame.
	idleBuffer  = 2 << 10
	burstBuffer = 64 << 10
)

// frameReader cuts a stream into frames. Unlike a bufio.Reader it borrows a large
// buffer only for a burst, since a node has hundreds of streams, mostly silent.
type frameReader struct {
	from     io.Reader
	unread   []byte
	need     int // length of the frame that unread begins, if that is known
	err      error
	borrowed []byte
	full     bool // the last read filled the buffer, so more is likely waiting
	idle     [idleBuffer]byte
}

// next returns a frame that stays valid until the next fill, or nil if no whole
// one has been read.
func (r *frameReader) next(limit int) ([]byte, error) {
	r.need = 0
	size, n := binary.Uvarint(r.unread)
	switch {
	case n == 0:
		return nil, nil
	case n < 0:
		return nil, errors.New("a frame's length is not a number")
	case size > uint64(limit):
		return nil, fmt.Errorf("a frame of %d bytes is past the limit of %d", size, limit)
	case n+int(size) > len(r.unread):
		r.need = n + int(size)
		return nil, nil
	}
	frame := r.unread[n:][:size]
	r.unread = r.unread[n+int(size):]
	return frame, nil
}

// decode appends the frames that have been read, up to any that is bad.
func (r *frameReader) decode(p *wire.Protocol, batch []wire.Frame) ([]wire.Frame, error) {
	for len(batch) < maxDelivery {
		data, err := r.next(p.MaxFrame)
		if data == nil {
			return batch, err
		}
		f, err := p.Decode(data)
		if err != nil {
			return batch, err
		}
		batch = append(batch, f)
	}
	return batch, nil
}

// fill waits for more bytes. It is for when next has returned nil.
func (r *frameReader) fill() error {
	if r.err != nil {
		return r.err
	}
	buf, old := r.idle[:], r.borrowed
	r.borrowed = nil
	if r.full || r.need > idleBuffer {
		if size := max(r.need, burstBuffer); len(old) >= size {
			r.borrowed, old = old, nil
		} else {
			r.borrowed = pool.Get(size)
		}
		buf = r.borrowed
	}
	kept := len(r.unread)
	if kept > 0 && &buf[0] != &r.unread[0] {
		copy(buf, r.unread)
	}
	if old != nil {
		pool.Put(old)
	}
	var n int
	n, r.err = r.from.Read(buf[kept:]) // an error may come with the last bytes
	r.unread, r.full = buf[:kept+n], kept+n == len(buf)
	return nil
}
