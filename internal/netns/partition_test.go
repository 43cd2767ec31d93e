//go:build netns

package netns

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/waypost/waypost"
)

// The two claims share a fleet, which is slow to start.
func TestTwoSitesWithABadLink(t *testing.T) {
	t.Parallel()
	began := time.Now()
	w, f := newFleet(t)
	t.Logf("%d hosts were one overlay after %s", len(f), since(began))
	sides := []fleet{f[:fleetSize/2], f[fleetSize/2:]}
	providerOnOwnSideComesFirst(t, sides)
	writesSurviveAPartition(t, w, f, sides)
}

func providerOnOwnSideComesFirst(t *testing.T, sides []fleet) {
	const services = 3
	for s := range services {
		for _, side := range sides {
			provider := side[1+s]
			provider.says("", "", "service", "advertise", fmt.Sprint("print", s), provider.host.ip4+":631")
		}
	}
	var right, asked atomic.Int32
	for _, side := range sides {
		must(t, side.each(func(_ int, n *node) error {
			for s := range services {
				for _, options := range []waypost.FindOptions{{}, {Limit: 2}} {
					found, err := n.FindService(t.Context(), fmt.Sprint("print", s), options)
					if asked.Add(1); err == nil && found.Providers[0].PeerID == side[1+s].id {
						right.Add(1)
					} else {
						t.Errorf("%s, asking for %d, found %s, error %v", n, options.Limit, asJSON(found), err)
					}
				}
			}
			return nil
		}))
	}
	t.Logf("the provider on the asker's side came first in %d of %d searches", right.Load(), asked.Load())
}

func writesSurviveAPartition(t *testing.T, w *world, f fleet, sides []fleet) {
	var l ledger
	l.fill(f, 3)
	before := len(l.acknowledged())

	w.partition()
	cut := time.Now()
	var acknowledged [fleetSize]atomic.Int32
	var refused atomic.Int32
	stop := paced(t, len(f), time.Second, func(i int) {
		if err := l.write(f[i]); err != nil {
			refused.Add(1)
			if t.Context().Err() == nil {
				t.Logf("%s after the cut, a write failed: %v", since(cut), err)
			}
			return
		}
		acknowledged[i].Add(1)
	})
	awaitWrites := func(count int32) {
		await(t, "writes during the partition", func() error {
			return f.each(func(i int, _ *node) error {
				if got := acknowledged[i].Load(); got < count {
					return fmt.Errorf("%d writes were acknowledged", got)
				}
				return nil
			})
		})
	}
	awaitWrites(1)
	t.Logf("every host had written again %s after the cut", since(cut))
	awaitWrites(5)
	for _, side := range sides {
		side.awaitWhole()
	}
	during := len(l.acknowledged()) - before
	t.Logf("the partition lasted %s, and %d writes were acknowledged in it", since(cut), during)

	w.heal()
	healed := time.Now()
	f.awaitWhole()
	t.Logf("there was one overlay %s after it healed", since(healed))
	stop()
	for _, side := range sides {
		await(t, "every acknowledged write", func() error { return l.findAll(side) })
	}
	t.Logf("after %s, both sides had found all %d acknowledged writes by both keys; %d writes had failed",
		since(healed), len(l.acknowledged()), refused.Load())
}
