//go:build netns

package netns

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"
)

// The two subtests share a fleet, which is slow to start.
func TestTwoSitesWithABadLink(t *testing.T) {
	t.Parallel()
	began := time.Now()
	w, f := newFleet(t)
	t.Logf("%d hosts were one overlay after %s", len(f), since(began))
	sides := []fleet{f[:fleetSize/2], f[fleetSize/2:]}
	providerOnOwnSideComesFirst(t, f, sides)
	writesSurviveAPartition(t, w, f, sides)
}

const services = 3

func providerOnOwnSideComesFirst(t *testing.T, f fleet, sides []fleet) {
	for s := range services {
		for _, side := range sides {
			provider := side[1+s]
			provider.says("", "", "service", "advertise", fmt.Sprint("print", s), provider.host.ip4+":631")
		}
	}
	// A provider whose packets are lost may rightly be passed over.
	right, asked := findNearest(t, sides)
	t.Logf("with loss, the provider on the asker's side came first in %d of %d searches", right, asked)
	if right*10 < asked*9 {
		t.Error("want nine in ten")
	}
	for _, n := range f {
		n.host.stopLosing()
		defer n.host.lose(lossPercent)
	}
	// TCP may still be waiting to send a lost packet again.
	f.awaitOneOverlay()
	right, asked = findNearest(t, sides)
	t.Logf("without loss, it came first in %d of %d", right, asked)
	if right < asked {
		t.Error("want all")
	}
}

// findNearest has every node look for every service, with and without a limit.
func findNearest(t *testing.T, sides []fleet) (right, asked int32) {
	var rights, asks atomic.Int32
	for _, side := range sides {
		must(t, side.each(func(_ int, n *node) error {
			for s := range services {
				for _, limit := range []int{0, 2} {
					found, err := n.FindService(t.Context(), fmt.Sprint("print", s), limit)
					if asks.Add(1); err == nil && found.Providers[0].PeerID == side[1+s].id {
						rights.Add(1)
					} else {
						t.Logf("%s, asking for %d, found %s, error %v", n, limit, asJSON(found), err)
					}
				}
			}
			return nil
		}))
	}
	return rights.Load(), asks.Load()
}

func writesSurviveAPartition(t *testing.T, w *world, f fleet, sides []fleet) {
	var l writeLog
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
		side.awaitOneOverlay()
	}
	during := len(l.acknowledged()) - before
	t.Logf("the partition lasted %s, and %d writes were acknowledged in it", since(cut), during)

	w.heal()
	healed := time.Now()
	f.awaitOneOverlay()
	t.Logf("there was one overlay %s after it healed", since(healed))
	stop()
	for _, side := range sides {
		await(t, "every acknowledged write", func() error { return l.findAll(side) })
	}
	t.Logf("after %s, both sides had found all %d acknowledged writes by both keys; %d writes had failed",
		since(healed), len(l.acknowledged()), refused.Load())
}
