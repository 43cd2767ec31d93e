package pastry

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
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
				r, frames := newRing(b, sim.Config{Seed: 1}, Config{}), 0
				r.Sent = func(_, _ *sim.Host, _ wire.Frame) { frames++ }
				r.grow(size, hashed)
				b.ReportMetric(r.lookUp(r.anyKey), "hops")
				b.ReportMetric(float64(frames)/float64(size), "frames/node")
				var memory runtime.MemStats
				runtime.ReadMemStats(&memory)
				b.ReportMetric(float64(memory.Sys)/(1<<30), "GiB")
				r.Close()
			}
		})
	}
}
