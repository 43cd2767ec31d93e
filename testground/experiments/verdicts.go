package experiments

import (
	"slices"
	"time"

	"github.com/waypost/waypost/discovery"
)

// sameRegion is the longest one-way delay within one of the thesis's regions.
// Under other latency models it stands for a region too.
const sameRegion = 20 * time.Millisecond

// verdicts judges the answers of discovery against the true delays.
type verdicts struct {
	noneLocal, firstFar int
	millis, stretches   []float64
}

func (v *verdicts) add(w *world, asker *node, answer []discovery.Provider, live []*node, took time.Duration) {
	nearest, named, first := discovery.Unknown, discovery.Unknown, discovery.Unknown
	for _, n := range live {
		delay := w.Delay(asker.Host, n.Host)
		nearest = min(nearest, delay)
		switch slices.IndexFunc(answer, func(p discovery.Provider) bool { return p.Peer.ID == n.ID }) {
		case -1:
		case 0:
			first, named = delay, min(named, delay)
		default:
			named = min(named, delay)
		}
	}
	if named == discovery.Unknown {
		return
	}
	v.millis = append(v.millis, ratio(took, time.Millisecond))
	if nearest <= sameRegion && named > sameRegion {
		v.noneLocal++
	}
	if nearest <= sameRegion && first > sameRegion {
		v.firstFar++
	}
	// Stretch is undefined if the asker is itself a provider, or if the first result is dead.
	if nearest > 0 && first != discovery.Unknown {
		v.stretches = append(v.stretches, ratio(first, nearest))
	}
}

// rankAt sorts values and returns their quantile at share.
func rankAt(values []float64, share float64) float64 {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return values[int(share*float64(len(values)))]
}
