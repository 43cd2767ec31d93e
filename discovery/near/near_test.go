package near_test

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/stack/servicetest"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays/overlaytest"
)

var (
	offer = discovery.Offer{Service: "print", TTL: time.Hour}
	query = discovery.Query{Service: "print"}
)

// sites puts hosts at four sites on a line, 50 ms apart each way. The hosts of one
// site are 2 ms apart.
type sites struct{}

const siteCount = 4

func (sites) Delay(from, to int) time.Duration {
	return 2*time.Millisecond + (time.Duration(from%siteCount-to%siteCount) * 50 * time.Millisecond).Abs()
}

// onSites runs a test on a network that has learnt its coordinates. The provider
// of each index is at the site of that index.
func onSites(t *testing.T, overlays []string, test func(*testing.T, *servicetest.World, []*servicetest.Node)) {
	for _, overlay := range overlays {
		t.Run(overlay, func(t *testing.T) {
			overlaytest.Seeds(t, 2, func(t *testing.T, seed uint64) {
				w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: seed, Latency: sites{}}, Overlay: overlay, Size: 48})
				w.RunFor(30 * time.Second)
				providers := w.Live()[:siteCount]
				for _, p := range providers {
					w.Must(w.Offer(p, offer))
				}
				test(t, w, providers)
			})
		})
	}
}

func TestProvidersComeNearestFirstAndEveryRequestIsCounted(t *testing.T) {
	onSites(t, stack.Overlays(), func(t *testing.T, w *servicetest.World, providers []*servicetest.Node) {
		for _, p := range w.Live()[siteCount : 4*siteCount] {
			w.Must(w.Offer(p, offer))
		}
		w.RunFor(time.Second)
		sent := 0
		w.Sent = func(_, _ *sim.Host, f wire.Frame) {
			if w.Cause == 1 && f.Kind == wire.KindRequest {
				sent++
			}
		}
		for _, asker := range w.Live() {
			// Four providers share the asker's site, and at least four the next.
			for _, limit := range []int{0, 6} {
				q := query
				q.Limit, sent, w.Cause = limit, 0, 1
				answer := w.Find(asker, q)
				w.Cause = 0
				if len(answer.Providers) < max(limit, 1) || answer.Messages != sent {
					t.Fatalf("node %d, limit %d: %d providers, and %d of %d requests counted", asker.Index, limit, len(answer.Providers), answer.Messages, sent)
				}
				for rank, p := range answer.Providers[:max(limit, 1)] {
					if rtt := 2 * w.Delay(asker.Host, w.Host(p.Peer.ID)); !p.Confirmed || p.RTT != rtt || rtt > time.Duration(rank/4*100+4)*time.Millisecond {
						t.Fatalf("node %d, limit %d: result %d is %s away, and is listed as %s, confirmed %t", asker.Index, limit, rank, rtt, p.RTT, p.Confirmed)
					}
				}
				if !slices.IsSortedFunc(answer.Providers, func(a, b discovery.Provider) int { return cmp.Compare(a.RTT, b.RTT) }) {
					t.Fatalf("node %d: out of order", asker.Index)
				}
			}
		}
	})
}

func TestDeadNearProviderGivesWayToALiveFarOne(t *testing.T) {
	onSites(t, stack.Overlays(), func(t *testing.T, w *servicetest.World, providers []*servicetest.Node) {
		providers[0].Crash()
		for _, asker := range w.Live() {
			if want := max(asker.Index%siteCount, 1); w.Named(w.Find(asker, query))[0] != want {
				t.Fatalf("node %d finds %v, want %d first", asker.Index, w.Named(w.Find(asker, query)), want)
			}
		}
	})
}

func TestLostProbeDoesNotCostTheNearProviderItsRank(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: 1, Latency: sites{}}, Size: siteCount + 1})
	asker, near, far := w.Live()[siteCount], w.Live()[0], w.Live()[1]
	w.Must(w.Offer(near, offer))
	w.Must(w.Offer(far, offer))
	w.Find(asker, query)
	lose, lost := false, 0
	w.Sent = func(from, to *sim.Host, f wire.Frame) {
		probe, _ := f.Body.(*discovery.Probe)
		if lose = lost == 0 && to == near.Host && probe.GetService() != ""; lose {
			lost++
		}
	}
	w.Blocked = func(_, _ *sim.Host) bool { return lose }
	if named := w.Named(w.Find(asker, query)); lost != 1 || !slices.Equal(named, []int{near.Index, far.Index}) {
		t.Errorf("with %d probes lost it finds %v", lost, named)
	}
}

func TestNearProviderIsFoundThoughItsCoordinateMisleads(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: 1, Latency: sites{}}, Overlay: "chord", Size: 48})
	w.RunFor(time.Minute)
	nodes := w.Live()
	for i := 1; i < len(nodes); i += siteCount {
		w.Must(w.Offer(nodes[i], offer))
	}
	// A newcomer at site 0 advertises a coordinate at site 1, behind the twelve
	// providers there.
	newcomer := w.Join()
	w.RunFor(2 * time.Second)
	advertised, there := newcomer.Services.Survey.Here(), nodes[1].Services.Survey.Here()
	advertised.Position, advertised.Height = there.Position, there.Height+50
	w.Must(w.Offer(newcomer, offer))
	unmeasured := 0
	for i := 0; i < len(nodes); i += siteCount {
		if _, measured := nodes[i].Env.RTT(newcomer.ID); !measured {
			unmeasured++
		}
		if named := w.Named(w.Find(nodes[i], query)); named[0] != newcomer.Index {
			t.Errorf("node %d finds %v", i, named)
		}
	}
	if unmeasured == 0 {
		t.Error("every asker had measured the newcomer, so this shows nothing")
	}
}

func TestCopyThatMissedAWithdrawalIsNeverShown(t *testing.T) {
	onSites(t, []string{"pastry"}, func(_ *testing.T, w *servicetest.World, providers []*servicetest.Node) {
		stale := providers[0].Services.Directory.All(discovery.Topic{Scheme: "near", Service: offer.Service})
		for _, p := range providers {
			w.Must(w.Withdraw(p, offer.Service))
		}
		for _, n := range w.Live() {
			for _, ad := range stale {
				n.Run(func() { _ = n.Services.Directory.Put(ad) }) // taken only where the withdrawal never came
			}
		}
		w.Expect(query)
	})
}

func TestSoleProviderIsFoundWithTheOwnerAndTwoHeirsDeadAndNoRepair(t *testing.T) {
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) {
			overlaytest.Seeds(t, 3, func(t *testing.T, seed uint64) {
				w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: seed}, Overlay: overlay, Size: 24, Services: stack.ServicesConfig{NoRepair: true}})
				w.RunFor(30 * time.Second)
				holders := w.Holders(offer.Service, 2)
				provider := w.Any(holders...)
				w.Must(w.Offer(provider, offer))
				for _, n := range holders {
					n.Crash()
				}
				w.Expect(query, provider)
			})
		})
	}
}
