package overlaytest

import (
	"crypto/rand"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/wire"
)

// OnHosts runs the scenarios that need no faulty network on libp2p hosts on
// loopback, with fewer nodes. Real time cannot be replayed from a seed.
func OnHosts(t *testing.T, subject Subject) {
	// They mostly wait, so all run at once, however few processors there are.
	var all sync.WaitGroup
	for _, s := range scenarios {
		if testing.Short() && !s.short {
			continue
		}
		all.Go(func() {
			t.Run(s.name, func(t *testing.T) { s.play(newCluster(t, subject, loopback{t, time.Now()}, 1)) })
		})
	}
	all.Wait()
}

type loopback struct {
	tb    testing.TB
	began time.Time
}

func (w loopback) start() machine {
	identity, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		w.tb.Fatal(err)
	}
	listen, err := p2p.ParseListen([]string{p2ptest.TCP})
	if err != nil {
		w.tb.Fatal(err)
	}
	h := &loopbackHost{tb: w.tb, config: p2p.Config{Identity: identity, Listen: listen, NetworkKey: p2ptest.Key()}}
	h.move()
	return h
}

func (w loopback) await(limit time.Duration, cond func() bool) bool {
	for end := w.now() + limit; !cond(); w.pass(2 * time.Millisecond) {
		if w.now() > end {
			return false
		}
	}
	return true
}

func (loopback) pass(d time.Duration) { time.Sleep(d) }
func (w loopback) now() time.Duration { return time.Since(w.began) }
func (loopback) crowd(nodes int) int  { return max(nodes/4, 3) }
func (loopback) stepwise() bool       { return false }

type loopbackHost struct {
	tb     testing.TB
	config p2p.Config
	node   p2ptest.Node
}

func (h *loopbackHost) run(fn func(*wire.Env)) { h.node.Run(fn) }

// crash closes the connections, as the kernel does for a killed process.
func (h *loopbackHost) crash() {
	if err := h.node.Close(); err != nil {
		h.tb.Error(err)
	}
}

func (h *loopbackHost) move() { h.node = p2ptest.StartWith(h.tb, h.config) }
