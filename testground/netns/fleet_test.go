//go:build netns

package netns

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

const (
	fleetSize   = 20
	lossPercent = 5
	siteDelay   = 25 * time.Millisecond
)

// fleet is nodes that should be one network.
type fleet []*node

// listeners are the ways in which a fleet's hosts listen, in turn. The first is the default.
var listeners = [][]string{
	nil,
	{"--listen", "/ip4/0.0.0.0/tcp/4747"},
	{"--listen", "/ip6/::/udp/4747/quic-v1"},
	{"--listen", "/ip4/0.0.0.0/tcp/4747/ws"},
	{"--listen", "/ip6/::/tcp/4747"},
	{"--listen", "/ip4/0.0.0.0/udp/4747/quic-v1"},
	{"--listen", "/ip6/::/tcp/4747/ws"},
}

// newFleet starts a node on each of 20 lossy hosts. The first half is in the
// west, and the rest is a slow link away.
func newFleet(t *testing.T) (*world, fleet) {
	w := newWorld(t, siteDelay)
	var f fleet
	var join []string
	for i := range fleetSize {
		h := w.addHost(west + 2*i/fleetSize)
		h.lose(lossPercent)
		f = append(f, h.run(slices.Concat(listeners[i%len(listeners)], join)...))
		if i == 0 {
			join = f[0].joinFlags()
		}
	}
	f.awaitOneOverlay()
	return w, f
}

func (n *node) joinFlags() []string { return []string{"--join", n.member().Addrs[0]} }

// each checks all nodes at once.
func (f fleet) each(check func(i int, n *node) error) error {
	errs := make([]error, len(f))
	var running sync.WaitGroup
	for i, n := range f {
		running.Go(func() {
			if err := check(i, n); err != nil {
				errs[i] = fmt.Errorf("%s: %w", n, err)
			}
		})
	}
	running.Wait()
	return errors.Join(errs...)
}

// awaitOneOverlay waits until the nodes are one overlay: a broadcast from any reaches
// them all and no other, and they agree on who owns some keys.
func (f fleet) awaitOneOverlay() {
	t := f[0].t
	t.Helper()
	for _, n := range f {
		n.member()
	}
	reachesAll := func(_ int, n *node) error {
		delivery, err := n.Broadcast(t.Context(), "roll-call", nil)
		if err == nil && delivery.Reached != len(f) {
			err = fmt.Errorf("a broadcast reached %d of %d", delivery.Reached, len(f))
		}
		return err
	}
	await(t, "one overlay", func() error {
		if err := f[:1].each(reachesAll); err != nil {
			return err
		}
		return errors.Join(f.each(reachesAll), f.agreeOnOwners(t.Context()))
	})
}

func (f fleet) agreeOnOwners(ctx context.Context) error {
	var owners sync.Map
	return f.each(func(_ int, n *node) error {
		for i := range 8 {
			route, err := n.Trace(ctx, "", keyOf("x-probe", i))
			if err != nil {
				return err
			}
			if other, _ := owners.LoadOrStore(i, route.Owner); other != route.Owner {
				return fmt.Errorf("key %d belongs to %s, but another node says %s", i, route.Owner, other)
			}
		}
		return nil
	})
}

func keyOf(typ records.Type, i int) records.Key {
	key, err := records.NewKey(typ, fmt.Sprint(i))
	if err != nil {
		panic(err)
	}
	return key
}

// writeLog writes numbered devices, and remembers which writes were acknowledged.
type writeLog struct {
	mu      sync.Mutex
	tried   int
	written []int
}

// A device has two keys, which most likely have different owners.
var deviceKeys = []records.Type{"x-serial", "x-asset"}

func (l *writeLog) write(n *node) error {
	l.mu.Lock()
	l.tried++
	device := l.tried
	l.mu.Unlock()
	_, err := n.Put(n.t.Context(), records.Record{Keys: []records.Key{keyOf(deviceKeys[0], device), keyOf(deviceKeys[1], device)}})
	if err == nil {
		l.mu.Lock()
		l.written = append(l.written, device)
		l.mu.Unlock()
	}
	return err
}

func (l *writeLog) acknowledged() []int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clip(l.written)
}

// fill writes count devices through each node.
func (l *writeLog) fill(f fleet, count int) {
	f[0].t.Helper()
	must(f[0].t, f.each(func(_ int, n *node) (err error) {
		for i := 0; i < count && err == nil; i++ {
			err = l.write(n)
		}
		return err
	}))
}

// lookUp asks for a device by one of its keys, and expects the other.
func (n *node) lookUp(device, by int) error {
	key := keyOf(deviceKeys[by], device)
	answer, err := n.Get(n.t.Context(), waypost.Query{Key: key, As: deviceKeys[1-by]})
	if err == nil && !slices.Equal(answer.Values, []string{key.Value()}) {
		err = fmt.Errorf("%s gives %v", key, answer.Values)
	}
	return err
}

// findAll looks up every acknowledged write by each key, through the nodes in turn.
func (l *writeLog) findAll(f fleet) error {
	devices := l.acknowledged()
	return slices.Repeat(f, 4).each(func(i int, n *node) error {
		for ; i < len(devices); i += 4 * len(f) {
			if err := errors.Join(n.lookUp(devices[i], 0), n.lookUp(devices[i], 1)); err != nil {
				return err
			}
		}
		return nil
	})
}

// paced calls step on a goroutine for each of width, at most once a period,
// until stop is called. Stop waits for the steps under way.
func paced(t *testing.T, width int, period time.Duration, step func(worker int)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	for worker := range width {
		workers.Go(func() {
			for tick := time.Tick(period); ctx.Err() == nil; <-tick {
				step(worker)
			}
		})
	}
	stop = func() {
		cancel()
		workers.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func since(start time.Time) time.Duration { return time.Since(start).Round(100 * time.Millisecond) }
