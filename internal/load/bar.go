package load

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"
)

const (
	barWidth   = 30
	barRedraw  = 100 * time.Millisecond
	clearToEnd = "\x1b[K"
)

// Bar draws progress on one line of a terminal. A nil Bar draws nothing.
type Bar struct {
	mu    sync.Mutex
	out   io.Writer
	drawn time.Time
	doing string
}

// NewBar returns a Bar that draws on a terminal.
func NewBar(terminal io.Writer) *Bar { return &Bar{out: terminal} }

// show takes a total of zero as unknown, and then done as bytes.
func (b *Bar) show(doing string, done, total int64) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if doing == b.doing && time.Since(b.drawn) < barRedraw {
		return
	}
	b.drawn, b.doing = time.Now(), doing
	state := fmt.Sprintf("%.1f MiB", float64(done)/(1<<20))
	if total > 0 {
		done = min(done, total)
		state = fmt.Sprintf("[%-*s] %3d%%", barWidth, strings.Repeat("=", int(barWidth*done/total)), 100*done/total)
	}
	_, _ = fmt.Fprintf(b.out, "\r%s %s%s", doing, state, clearToEnd)
}

// Close wipes the line, and nothing is drawn after it.
func (b *Bar) Close() {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	_, _ = io.WriteString(b.out, "\r"+clearToEnd)
	b.out = io.Discard
}

// meter shows how much of its input has been read.
type meter struct {
	io.Reader
	bar        *Bar
	read, size int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.read += int64(n)
	m.bar.show("reading", m.read, m.size)
	return n, err
}
