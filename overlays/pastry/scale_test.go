package pastry

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

// BenchmarkGrowth forms a network through the join protocol, and then has every
// node look up one key. Memory is all that the process has ever taken from the
// system, so run one size at a time.
func BenchmarkGrowth(b *testing.B) {
	// Left alone, the collector lets the heap grow to twice what is in use.
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(7 << 30))
	for _, size := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint("nodes=", size), func(b *testing.B) {
			for b.Loop() {
				net, frames := sim.New(sim.Config{Seed: 1}), 0
				net.Sent = func(_, _ *sim.Host, _ wire.Frame) { frames++ }
				hops := lookUpFromAll(b, net, grow(b, net, size))
				var memory runtime.MemStats
				runtime.ReadMemStats(&memory)
				net.Close()
				b.ReportMetric(float64(memory.Sys)/(1<<30), "GiB")
				b.ReportMetric(float64(frames)/float64(size), "frames/node")
				b.ReportMetric(hops, "hops")
			}
		})
	}
}

// grow adds a twentieth more nodes every half second. At a steady rate of joins
// the upkeep of those that wait would grow as the square of the size.
func grow(tb testing.TB, net *sim.Network, size int) []*Pastry {
	start := func() (*sim.Host, *Pastry) {
		h := net.Add()
		p := New(h.Env, overlays.PeerID(h.ID), Config{})
		overlays.Tend(h.Env, p, "overlay", nil)
		return h, p
	}
	h, first := start()
	h.Run(first.Create)
	members := []*Pastry{first}
	for len(net.Hosts()) < size {
		for range min(1+len(members)/20, size-len(net.Hosts())) {
			h, p := start()
			via := members[net.Rand().IntN(len(members))].Self().Peer
			h.Go(func(t *wire.Task) {
				if err := p.Join(t, via); err != nil {
					tb.Errorf("host %d cannot join: %v", h.Index, err)
				}
				members = append(members, p)
			})
		}
		net.RunFor(500 * time.Millisecond)
	}
	if !net.RunUntil(2*joinLimit, func() bool { return len(members) == size }) {
		tb.Fatalf("only %d of %d nodes have joined", len(members), size)
	}
	net.RunFor(5 * time.Second)
	return members
}

// lookUpFromAll has each node find the true owner of a random key, and returns the mean hops.
func lookUpFromAll(tb testing.TB, net *sim.Network, nodes []*Pastry) float64 {
	ids := make([]overlays.ID, len(nodes))
	for i, p := range nodes {
		ids[i] = p.id
	}
	slices.SortFunc(ids, overlays.ID.Compare)
	hops, ended := 0, 0
	for i, p := range nodes {
		key := overlays.Hash(fmt.Append(nil, net.Rand().Uint64()))
		net.Host(p.Self().Peer.ID).Go(func(t *wire.Task) {
			place, err := p.router.Locate(t, key, 0)
			if want := ids[truth.Closest(ids, key)]; err != nil || place.Owner.ID != want {
				tb.Errorf("%s belongs to %s, but the lookup found %s (%v)", key, want, place.Owner.ID, err)
			}
			hops, ended = hops+place.Way.Hops, ended+1
		})
		if i%5000 == 0 {
			net.RunFor(100 * time.Millisecond) // so that few tasks hold a stack at once
		}
	}
	if !net.RunUntil(time.Minute, func() bool { return ended == len(nodes) }) {
		tb.Fatalf("only %d of %d lookups have ended", ended, len(nodes))
	}
	return float64(hops) / float64(len(nodes))
}
