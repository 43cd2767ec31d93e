package overlaytest

import (
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

// world is where a scenario runs: the simulator, or libp2p hosts.
type world interface {
	start() machine
	// await lets time pass until cond holds, and reports whether it did in time.
	// It looks once a step, or as often as it can if that is 0.
	await(limit, step time.Duration, cond func() bool) bool
	now() time.Duration
	// scale scales the number of nodes that a scenario would like.
	scale(nodes int) int
	// stepwise reports whether await can look after every event on every node,
	// with all of them paused.
	stepwise() bool
}

// machine is a host, which keeps its identity when it moves.
type machine interface {
	// run calls fn on the event loop, and waits for it.
	run(fn func(*wire.Env))
	crash()
	// move starts a new process at a new address.
	move()
}

type simulated struct{ *sim.Network }

func newSimulated(tb testing.TB, seed uint64) simulated {
	// Every other seed passes frames through their wire form, which is slower.
	net := sim.New(sim.Config{Seed: seed, Encode: seed%2 == 1})
	tb.Cleanup(net.Close)
	return simulated{net}
}

func (w simulated) start() machine     { return simulatedHost{w.Add()} }
func (w simulated) now() time.Duration { return w.Elapsed() }
func (simulated) scale(nodes int) int  { return nodes }
func (simulated) stepwise() bool       { return true }

func (w simulated) await(limit, step time.Duration, cond func() bool) bool {
	if step == 0 {
		return w.RunUntil(limit, cond)
	}
	return w.Await(limit, step, cond)
}

type simulatedHost struct{ *sim.Host }

func (h simulatedHost) run(fn func(*wire.Env)) { h.Run(func() { fn(h.Env) }) }
func (h simulatedHost) crash()                 { h.Crash() }
func (h simulatedHost) move()                  { h.Move() }
