//go:build unix

package pastry

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"syscall"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

// BenchmarkGrowth forms a network through the join protocol, and then has every
// node look up one key. Memory is all that the process has ever taken from the
// system, so run one size at a time.
func BenchmarkGrowth(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint("nodes=", size), func(b *testing.B) {
			// The same room for each node, so that the collector's share of the time
			// is the same at both sizes.
			const bytesForNode = 72 << 10
			defer debug.SetGCPercent(debug.SetGCPercent(-1))
			defer debug.SetMemoryLimit(debug.SetMemoryLimit(int64(size) * bytesForNode))
			for b.Loop() {
				r, frames, began := newRing(b, sim.Config{Seed: 1}, Config{}), 0, processorTime(b)
				r.Sent = func(_, _ *sim.Host, _ wire.Frame) { frames++ }
				r.grow(size, hashed)
				b.ReportMetric(r.lookUp(r.anyKey), "hops")
				b.ReportMetric((processorTime(b) - began).Seconds(), "cpu-s")
				b.ReportMetric(float64(frames)/float64(size), "frames/node")
				var memory runtime.MemStats
				runtime.ReadMemStats(&memory)
				b.ReportMetric(float64(memory.Sys)/(1<<30), "GiB")
				r.Close()
			}
		})
	}
}

func processorTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		tb.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
