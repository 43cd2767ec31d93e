package waypost

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/inspect"
	"github.com/waypost/waypost/internal/node"
)

// BenchmarkHotService has every one of 32 libp2p hosts ask for one service as
// fast as it is answered, with and without the tree's adaptation. Each host's
// lookup rate is set low, so that the tree is the limit and not this machine.
func BenchmarkHotService(b *testing.B) {
	for b.Loop() {
		fixed, adaptive := hotLookupRate(b, true), hotLookupRate(b, false)
		b.ReportMetric(fixed, "fixed-lookups/s")
		b.ReportMetric(adaptive, "adaptive-lookups/s")
		b.ReportMetric(adaptive/fixed, "ratio")
	}
	b.ReportMetric(0, "ns/op")
}

func hotLookupRate(b *testing.B, fixed bool) float64 {
	const (
		hosts, rate, askersPerHost = 32, 25, 4
		warmUp, measured           = 15 * time.Second, 15 * time.Second
	)
	nodes := startTreeHosts(b, hosts, Config{TreeLookupRate: rate}, fixed)
	ctx, stop := context.WithCancel(b.Context())
	var askers sync.WaitGroup
	defer func() {
		stop()
		askers.Wait()
		for _, n := range nodes {
			askers.Go(func() { _ = n.Close() })
		}
		askers.Wait()
	}()
	if _, err := nodes[0].Advertise(ctx, Service{Name: "hot", Addr: "127.0.0.1:80", Scheme: "tree"}); err != nil {
		b.Fatal(err)
	}
	var answered atomic.Int64
	for i := range hosts * askersPerHost {
		askers.Go(func() {
			for ctx.Err() == nil {
				switch _, err := nodes[i%hosts].FindService(ctx, "hot", FindOptions{Scheme: "tree"}); {
				case err == nil:
					answered.Add(1)
				case errors.Is(err, ErrNotFound):
					b.Error(err)
					return
				default:
					time.Sleep(time.Second / 2) // a refusal asks for a pause
				}
			}
		})
	}
	time.Sleep(warmUp)
	before, began := answered.Load(), time.Now()
	time.Sleep(measured)
	perSecond, servers := float64(answered.Load()-before)/time.Since(began).Seconds(), 0
	for _, n := range nodes {
		if s := inspect.Describe(n).Tree; s != nil && s.Level > 0 {
			servers++
		}
	}
	b.Logf("fixed %t: %.1f lookups a second, on %d servers of %d a second each", fixed, perSecond, servers, rate)
	return perSecond
}

func startTreeHosts(b *testing.B, count int, config Config, fixed bool) (nodes []*Node) {
	config.Listen, config.Open = []string{"/ip4/127.0.0.1/tcp/0"}, true
	for range count {
		settings := node.Config(config)
		plan, err := settings.Plan()
		if err != nil {
			b.Fatal(err)
		}
		plan.Services.Tree.Fixed = fixed
		core, err := node.Start(settings, plan)
		if err != nil {
			b.Fatal(err)
		}
		n := wrap(core)
		b.Cleanup(func() { _ = n.Close() })
		if err := n.WaitReady(b.Context()); err != nil {
			b.Fatal(err)
		}
		nodes = append(nodes, n)
		config.Join = nodes[0].Status().Addrs
	}
	return nodes
}
