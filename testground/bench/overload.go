package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost"
)

const (
	overloadFactor = 10
	// The writes are spread over overloadKeys keys, so that each key has few enough
	// records for one lookup to return.
	overloadKeys = 256
	// overloadPeers nodes send the load that comes over the network. Together they may
	// have more under way than the target admits.
	overloadPeers = 3
)

// overloadRun aims writes at the first node of a cluster: it is the home of them all.
type overloadRun struct {
	*cluster
	keys   []int // records that the target owns
	writes atomic.Int64

	mu     sync.Mutex
	stored []int // the writes that were acknowledged
}

// flood is the result of one period of overload.
type flood struct {
	From     string  `json:"from"`
	Capacity float64 `json:"capacity_per_s"`
	Offered  float64 `json:"offered_per_s"`
	Served   float64 `json:"served_per_s"` // until the last write had ended
	Refused  int     `json:"refused"`
	Median   float64 `json:"refusal_p50_ms"`
	Tail     float64 `json:"refusal_p99_ms"`
	Slowest  float64 `json:"served_p99_ms"`
	// Traces asked the other nodes who owns the target's keys. Displaced counts the
	// answers that named another node.
	Traces    int     `json:"traces"`
	Displaced int     `json:"displaced"`
	Drain     float64 `json:"drain_s"`
	After     float64 `json:"capacity_after_per_s"`
}

// overload offers a node ten times the writes that it can serve, first from its
// own callers and then from its peers.
func overload(ctx context.Context, s settings, p printer) error {
	s.Hosts, s.Duration = cmp.Or(s.Hosts, minHosts), cmp.Or(s.Duration, 10*time.Second)
	g := &overloadRun{cluster: newCluster(s.Dir)}
	defer g.close()
	if err := g.grow(ctx, make([]host.Host, s.Hosts)...); err != nil {
		return err
	}
	for n := 0; len(g.keys) < overloadKeys; n++ {
		holders, err := g.holders(ctx, n)
		if err != nil {
			return err
		}
		if holders[0] == 0 {
			g.keys = append(g.keys, n)
		}
	}
	floods := []flood{{From: "callers"}, {From: "peers"}}
	for i, senders := range [][]*waypost.Node{g.nodes[:1], g.nodes[1:][:overloadPeers]} {
		progress("overloading from %s", floods[i].From)
		if err := g.flood(ctx, s, senders, &floods[i]); err != nil {
			return err
		}
	}
	if err := errors.Join(table(p, floods...), g.checkStored(ctx)); err != nil {
		return err
	}
	if floods[0].Displaced+floods[1].Displaced > 0 {
		return errors.New("the node lost its place in the overlay")
	}
	return g.awaitMembers(ctx, s.Hosts)
}

// write stores a new record. Those under one key differ by their source.
func (g *overloadRun) write(ctx context.Context, senders []*waypost.Node) error {
	n := int(g.writes.Add(1))
	record := recordOf(g.keys[n%overloadKeys])
	record.Source = strconv.Itoa(n)
	if err := putRecord(ctx, senders[n%len(senders)], record); err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stored = append(g.stored, n)
	return nil
}

// capacity measures writes a second with 500 in flight, which the node never refuses.
func (g *overloadRun) capacity(ctx context.Context, s settings, senders []*waypost.Node) (float64, error) {
	began, count := time.Now(), s.count(16384)
	_, err := inParallel(ctx, count, 500, func(ctx context.Context, _ int) error { return g.write(ctx, senders) })
	return math.Round(float64(count) / time.Since(began).Seconds()), err
}

func (g *overloadRun) flood(ctx context.Context, s settings, senders []*waypost.Node, f *flood) (err error) {
	if f.Capacity, err = g.capacity(ctx, s, senders); err != nil {
		return err
	}
	watching, stopWatching := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() { f.Traces, f.Displaced = g.watch(watching) })
	err = g.offer(ctx, senders, s.Duration, f)
	stopWatching()
	watcher.Wait()
	if err == nil {
		f.After, err = g.capacity(ctx, s, senders)
	}
	return err
}

// offer generates open-loop load: it starts writes at a fixed rate, whether or not
// earlier ones have ended.
func (g *overloadRun) offer(ctx context.Context, senders []*waypost.Node, duration time.Duration, f *flood) (failed error) {
	var mu sync.Mutex
	var served, refused []time.Duration
	var writers sync.WaitGroup
	one := func() {
		began := time.Now()
		err := g.write(ctx, senders)
		took := time.Since(began)
		mu.Lock()
		defer mu.Unlock()
		switch {
		case err == nil:
			served = append(served, took)
		case errors.Is(err, waypost.ErrUnavailable) && strings.Contains(err.Error(), "busy"):
			refused = append(refused, took)
		default:
			failed = cmp.Or(failed, err)
		}
	}
	began, started := time.Now(), 0
	for over := false; !over && pause(ctx, time.Millisecond) == nil; {
		elapsed := min(time.Since(began), duration)
		for over = elapsed == duration; started < int(elapsed.Seconds()*f.Capacity*overloadFactor); started++ {
			writers.Go(one)
		}
	}
	offering := time.Since(began)
	writers.Wait()
	total := time.Since(began)
	f.Offered, f.Served = math.Round(float64(started)/offering.Seconds()), math.Round(float64(len(served))/total.Seconds())
	f.Refused, f.Median, f.Tail = len(refused), milliseconds(quantile(refused, 0.5)), milliseconds(quantile(refused, 0.99))
	f.Slowest, f.Drain = milliseconds(quantile(served, 0.99)), hundredths((total - offering).Seconds())
	return failed
}

// watch has the nodes that send no load trace the target's keys, and counts the
// answers that name another owner. A trace that is refused as busy is not counted.
func (g *overloadRun) watch(ctx context.Context) (traces, displaced int) {
	bystanders := g.nodes[1+overloadPeers:]
	for n := 0; pause(ctx, 20*time.Millisecond) == nil; n++ {
		if route, err := bystanders[n%len(bystanders)].Trace(ctx, "", keyOf(g.keys[n%overloadKeys])); err == nil {
			traces++
			if route.Owner != g.ids[0] {
				displaced++
			}
		}
	}
	return traces, displaced
}

// checkStored reads every acknowledged write back.
func (g *overloadRun) checkStored(ctx context.Context) error {
	found := map[string]bool{}
	for _, key := range g.keys {
		answer, err := g.nodes[len(g.nodes)-1].Get(ctx, waypost.Query{Key: keyOf(key)})
		if err != nil && !errors.Is(err, waypost.ErrNotFound) {
			return err
		}
		for _, record := range answer.Records {
			found[record.Source] = checkPayload(key, []byte(record.Attrs[payloadAttr])) == nil
		}
	}
	for _, n := range g.stored {
		if !found[strconv.Itoa(n)] {
			return fmt.Errorf("write %d was acknowledged, and cannot be read back", n)
		}
	}
	return nil
}
