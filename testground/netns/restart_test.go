//go:build netns

package netns

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"
)

// balancer spreads requests over the nodes that are in service, and lets one
// finish its requests before it is taken out, as a load balancer does.
type balancer struct {
	nodes fleet
	inUse [fleetSize]sync.RWMutex
}

func (b *balancer) send(request func(*node) error) error {
	for {
		if i := rand.IntN(len(b.nodes)); b.inUse[i].TryRLock() {
			defer b.inUse[i].RUnlock()
			return request(b.nodes[i])
		}
	}
}

// tally counts requests, none of which is tried twice.
type tally struct {
	mu     sync.Mutex
	took   []time.Duration
	failed int
}

func (c *tally) count(t *testing.T, request func() error) {
	began := time.Now()
	err := request()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.took = append(c.took, time.Since(began)); err != nil {
		c.failed++
		t.Logf("a request failed after %s: %v", since(began), err)
	}
}

func (c *tally) report(t *testing.T, what string) {
	slices.Sort(c.took)
	at := func(percent int) time.Duration { return c.took[(len(c.took)-1)*percent/100].Round(time.Millisecond) }
	t.Logf("%d of %d %s failed; median %s, p99 %s, longest %s", c.failed, len(c.took), what, at(50), at(99), at(100))
}

func TestARollingRestartUnderLoadLosesNothing(t *testing.T) {
	t.Parallel()
	_, f := newFleet(t)
	var l writeLog
	l.fill(f, 10)

	b := balancer{nodes: f}
	var lookups, writes tally
	stopLookups := paced(t, 20, 400*time.Millisecond, func(int) {
		devices := l.acknowledged()
		lookups.count(t, func() error {
			return b.send(func(n *node) error { return n.lookUp(devices[rand.IntN(len(devices))], rand.IntN(2)) })
		})
	})
	stopWrites := paced(t, 4, time.Second, func(int) {
		writes.count(t, func() error { return b.send(l.write) })
	})
	began, stopping := time.Now(), time.Duration(0)
	for i, n := range f {
		func() {
			b.inUse[i].Lock()
			defer b.inUse[i].Unlock()
			signalled := time.Now()
			n.stop()
			stopping += since(signalled)
			n.start()
			n.member()
		}()
	}
	t.Logf("restarted %d hosts in %s, of which %s went on handing records over", len(f), since(began), stopping)
	stopLookups()
	stopWrites()
	lookups.report(t, "lookups")
	writes.report(t, "writes")
	if total := len(lookups.took); total < 1000 || lookups.failed*1000 > total {
		t.Errorf("want at least 1,000 lookups, and 99.9%% of them to succeed")
	}
	must(t, l.findAll(f))
	t.Logf("all %d acknowledged writes were found by both keys", len(l.acknowledged()))
	f.awaitOneOverlay()
}
