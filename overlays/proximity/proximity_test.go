package proximity

import (
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/chord"
	"github.com/waypost/waypost/overlays/overlaytest"
)

const sites = 4

// campus deals hosts out to sites that are far from each other.
type campus struct{}

func (campus) Delay(from, to int) time.Duration {
	if from%sites == to%sites {
		return time.Millisecond
	}
	return 20 * time.Millisecond
}

// form returns the IDs that 24 hosts choose.
func form(t *testing.T, rule Rule, metric func(*sim.Network, *sim.Host) Metric) (ids []overlays.ID) {
	net := sim.New(sim.Config{Seed: 1, Latency: campus{}, Encode: true})
	defer net.Close()
	for i := range 24 {
		h := net.Add()
		id, via := overlays.PeerID(h.ID), net.Hosts()[0].Peer()
		if i > 0 {
			net.Do(h, time.Minute, func(task *wire.Task) {
				var err error
				if id, via, err = Choose(task, h.Env, via, rule, metric(net, h)); err != nil {
					t.Error(err)
				}
			})
		}
		o := chord.New(h.Env, id)
		if i == 0 {
			h.Run(o.Create)
		} else {
			overlaytest.Join(t, net, h, o, via)
		}
		Serve(h.Env, o)
		net.RunFor(time.Second)
		ids = append(ids, id)
	}
	return ids
}

func byRoundTrip(*sim.Network, *sim.Host) Metric { return Metric{} }

func TestPrefixRuleKeepsEachSiteTogetherAndSitesApart(t *testing.T) {
	ids := form(t, Prefix, byRoundTrip)
	for i, id := range ids {
		for j, other := range ids[:i] {
			if together := id.SharedBits(other) >= 24; together != (i%sites == j%sites) {
				t.Errorf("hosts %d and %d share %d bits", i, j, id.SharedBits(other))
			}
		}
	}
}

func TestHeavierTermOfTheMetricDecides(t *testing.T) {
	ids := form(t, Prefix, func(net *sim.Network, h *sim.Host) Metric {
		// By hops there are three sites, not four.
		hops := func(p peer.ID) int { return 1 + 20*min((net.Host(p).Index+2*h.Index)%3, 1) }
		return Metric{RTT: 0.001, Bandwidth: 0.001, Hops: 1, CountHops: hops}
	})
	for i := 3; i < len(ids); i++ {
		if shared := ids[i].SharedBits(ids[i-3]); shared < 24 {
			t.Errorf("hosts %d and %d share %d bits", i, i-3, shared)
		}
	}
}

func TestNearestRuleTakesTheFreeBucketAtAnEndOfTheRun(t *testing.T) {
	var offsets []int
	ids := form(t, Nearest, byRoundTrip)
	for _, id := range ids {
		offset := int(int16(bucketOf(id) - bucketOf(ids[0])))
		if len(offsets) > 0 && offset != slices.Min(offsets)-1 && offset != slices.Max(offsets)+1 {
			t.Fatalf("bucket %d was taken after %v", offset, offsets)
		}
		offsets = append(offsets, offset)
	}
}

func TestMetricIsReadOrRefused(t *testing.T) {
	if m, err := ParseMetric("rtt, bandwidth=0.5"); err != nil || m.RTT != 1 || m.Bandwidth != 0.5 || m.Hops != 0 {
		t.Errorf("%+v, %v", m, err)
	}
	for _, text := range []string{"", "speed", "rtt=", "rtt=-1", "rtt=NaN", "rtt=Inf", "rtt,"} {
		if _, err := ParseMetric(text); err == nil {
			t.Errorf("accepted %q", text)
		}
	}
}
