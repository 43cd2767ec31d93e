//go:build unix

package p2p_test

import (
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/wire"
)

// cpuOf returns the processor time that fn costs the whole process.
func cpuOf(b *testing.B, fn func()) time.Duration {
	used := func() time.Duration {
		var u syscall.Rusage
		must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &u))
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	before := used()
	fn()
	return used() - before
}

// BenchmarkRequestAgainstABareStream takes turns between requests of 256 bytes
// and the same bytes echoed one at a time on a bare stream of the same connection.
func BenchmarkRequestAgainstABareStream(b *testing.B) {
	const size, round = 256, 1024
	nodes := p2ptest.Start(b, 2)
	from, to := nodes[0], nodes[1].Self()
	serveEcho(nodes[1])
	must(b, callEcho(from, to, size))
	nodes[1].Host().SetStreamHandler("/bare", func(s network.Stream) { _, _ = io.Copy(s, s) })
	bare, err := from.Host().NewStream(b.Context(), to.ID, "/bare")
	must(b, err)
	body, buf := &blob{Value: make([]byte, size)}, make([]byte, size)
	inFlight := func(width int) func() {
		return func() {
			must(b, from.Do(func(t *wire.Task) (err error) {
				t.Each(round, width, func(t *wire.Task, _ int) {
					if _, failed := echo.Call(t, from.Env(), to, body); failed != nil {
						err = failed
					}
				})
				return err
			}))
		}
	}
	fromOutside := func() {
		for range round {
			must(b, from.Driver.Do(b.Context(), func(t *wire.Task) error {
				_, err := echo.Call(t, from.Env(), to, body)
				return err
			}))
		}
	}
	for _, c := range []struct {
		name string
		run  func()
	}{{"one-in-flight", inFlight(1)}, {"one-from-a-goroutine", fromOutside}, {"64-in-flight", inFlight(64)}} {
		b.Run(c.name, func(b *testing.B) {
			var ours, floor time.Duration
			for b.Loop() {
				ours += cpuOf(b, c.run)
				floor += cpuOf(b, func() {
					for range round {
						_, err := bare.Write(buf)
						must(b, err)
						_, err = io.ReadFull(bare, buf)
						must(b, err)
					}
				})
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(ours)/float64(b.N*round), "cpu-ns/request")
			b.ReportMetric(float64(ours)/float64(floor), "x-bare")
		})
	}
}
