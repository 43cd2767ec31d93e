package overlaytest

import (
	"crypto/rand"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/wire"
)

// OnHosts runs the scenarios on libp2p hosts on loopback, with fewer nodes. Real
// time cannot be replayed from a seed.
func OnHosts(t *testing.T, subject Subject) {
	// They mostly wait, so all run at once, however few processors there are.
	var all sync.WaitGroup
	run := func(name string, play func(*cluster)) {
		all.Go(func() {
			t.Run(name, func(t *testing.T) { play(newCluster(t, subject, loopback{t, time.Now()}, 1)) })
		})
	}
	for _, s := range scenarios {
		if s.short || !testing.Short() {
			run(s.name, s.play)
		}
	}
	for _, s := range cuts {
		if !testing.Short() {
			run(s.name, s.play)
		}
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

func (w loopback) await(limit, step time.Duration, cond func() bool) bool {
	tick := time.NewTicker(max(step, 2*time.Millisecond))
	defer tick.Stop()
	for end := w.now() + limit; !cond(); <-tick.C {
		if w.now() > end {
			return false
		}
	}
	return true
}

func (w loopback) now() time.Duration { return time.Since(w.began) }
func (loopback) scale(nodes int) int  { return max(nodes/4, 3) }
func (loopback) stepwise() bool       { return false }

type loopbackHost struct {
	tb     testing.TB
	config p2p.Config
	node   p2ptest.Node
	gate   gate
}

func (h *loopbackHost) run(fn func(*wire.Env)) { h.node.Run(fn) }

// crash closes the connections, as the kernel does for a killed process.
func (h *loopbackHost) crash() {
	if err := errors.Join(h.node.Close(), h.config.Host.Close()); err != nil {
		h.tb.Error(err)
	}
}

func (h *loopbackHost) move() {
	host, err := p2p.NewHost(h.config.Identity, h.config.Listen, libp2p.ConnectionGater(&h.gate))
	if err != nil {
		h.tb.Fatal(err)
	}
	h.tb.Cleanup(func() { _ = host.Close() }) // a crash may have closed it
	h.config.Host, h.config.Dedicated = host, true
	h.node = p2ptest.StartWith(h.tb, h.config)
}
