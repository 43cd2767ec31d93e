package sim

import (
	"math/rand/v2"
	"time"
)

// Regions is the setting of Teoh's thesis. Each host lies in one of ten regions.
// A frame takes 1 to 5 ms between a host and its contact node, 6 to 20 ms within
// a region, and 100 to 200 ms between regions.
type Regions struct {
	seed    uint64
	rand    *rand.Rand
	hosts   []regionHost // drawn in order of index, whatever the order of asking
	members [regionCount][]int
}

// A contact is an earlier host of the same region, or -1 for the first.
type regionHost struct{ region, contact int }

const regionCount = 10

// NewRegions returns regions for any number of hosts.
func NewRegions(seed uint64) *Regions {
	return &Regions{seed: seed, rand: rand.New(rand.NewPCG(seed, 3))}
}

// Delay implements [Latency].
func (r *Regions) Delay(from, to int) time.Duration {
	a, b := r.host(from), r.host(to)
	between := scatter{r.seed, 100 * time.Millisecond, 200 * time.Millisecond}
	switch {
	case a.contact == to || b.contact == from:
		between.low, between.high = time.Millisecond, 5*time.Millisecond
	case a.region == b.region:
		between.low, between.high = 6*time.Millisecond, 20*time.Millisecond
	}
	return between.Delay(from, to)
}

func (r *Regions) host(index int) regionHost {
	for len(r.hosts) <= index {
		h := regionHost{region: r.rand.IntN(regionCount), contact: -1}
		earlier := r.members[h.region]
		if len(earlier) > 0 {
			h.contact = earlier[r.rand.IntN(len(earlier))]
		}
		r.members[h.region] = append(earlier, len(r.hosts))
		r.hosts = append(r.hosts, h)
	}
	return r.hosts[index]
}
