package web

import (
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// paced ends a request whose caller stalls, and lets one that keeps moving take as
// long as it needs. Errors from setting a deadline are ignored, since they only mean
// that the connection is closed.
func paced(stall time.Duration, next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		out := pacedWriter{w, http.NewResponseController(w), stall}
		if r.ContentLength != 0 {
			r = r.WithContext(r.Context()) // a copy, since net/http inspects the original's Body
			r.Body = &pacedBody{ReadCloser: r.Body, out: out}
		}
		next.ServeHTTP(out, r)
		out.extend()
	}
}

// atMost bounds the open connections. A limiting listener would wrap them and hide
// CloseWrite, without which a TCP reset can discard an error reply.
func atMost(limit int64) func(net.Conn, http.ConnState) {
	var open atomic.Int64
	return func(conn net.Conn, state http.ConnState) {
		if state == http.StateClosed {
			open.Add(-1)
		} else if state == http.StateNew && open.Add(1) > limit {
			_ = conn.Close()
		}
	}
}

type pacedWriter struct {
	http.ResponseWriter
	conn  *http.ResponseController
	stall time.Duration
}

func (w pacedWriter) extend() { _ = w.conn.SetWriteDeadline(time.Now().Add(w.stall)) }

func (w pacedWriter) Write(p []byte) (int, error) {
	w.extend()
	return w.ResponseWriter.Write(p)
}

func (w pacedWriter) Flush() {
	w.extend()
	_ = w.conn.Flush() // a failure ends the request's context
}

type pacedBody struct {
	io.ReadCloser
	out pacedWriter
	// Once the body has ended, net/http keeps reading the connection to notice a
	// disconnect, and would mistake an expired deadline for one. So set no more.
	ended bool
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if !b.ended {
		_ = b.out.conn.SetReadDeadline(time.Now().Add(b.out.stall))
	}
	n, err := b.ReadCloser.Read(p)
	b.ended = b.ended || err != nil
	return n, err
}
