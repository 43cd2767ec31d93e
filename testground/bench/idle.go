package main

import (
	"cmp"
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/waypost/waypost"
)

// idleRecords are in the network while it idles. Reading them connects the measured
// node to nearly every other, which is when idling costs most.
const idleRecords = 2048

type idleness struct {
	Hosts       int     `json:"hosts"`
	Seconds     float64 `json:"seconds"`
	CPU         float64 `json:"cpu_pct"` // of one core
	Resident    float64 `json:"rss_mib"`
	Heap        float64 `json:"heap_mib"`
	Goroutines  int     `json:"goroutines"`
	Descriptors int     `json:"descriptors"`
}

// idle measures one node in a process of its own. The others are in this one.
func idle(ctx context.Context, s settings, p printer) error {
	s.Hosts = cmp.Or(s.Hosts, 64)
	c := newCluster(s.Dir)
	defer c.close()
	if err := c.grow(ctx, make([]host.Host, s.Hosts-1)...); err != nil {
		return err
	}
	w, err := startWorker(ctx, spec{settings: s, Name: "node", System: "node", Join: c.nodes[0].Status().Addrs, Secret: c.secret})
	if err != nil {
		return err
	}
	defer w.stop()
	count := s.count(idleRecords)
	if _, err := inParallel(ctx, count, s.InFlight, func(ctx context.Context, i int) error { return c.put(ctx, 0, i) }); err != nil {
		return err
	}
	if _, err := w.ask(order{Kind: lookup, Count: count}); err != nil {
		return err
	}
	if err := c.awaitMembers(ctx, s.Hosts); err != nil {
		return err
	}
	// Two minutes include every maintenance period but the slowest, and one of the
	// garbage collections that Go forces.
	wait := cmp.Or(s.Duration, 2*time.Minute)
	progress("idling for %s", wait)
	out, err := w.ask(order{Wait: wait})
	if err != nil {
		return err
	}
	// A node that had dropped out of the network would look cheap, so check that it has not.
	if err := c.awaitMembers(ctx, s.Hosts); err != nil {
		return err
	}
	f := out.Footprint
	return summary(p, "idle", idleness{
		Hosts: s.Hosts, Seconds: hundredths(out.Round.Wall.Seconds()), CPU: hundredths(100 * out.Round.CPU.Seconds() / out.Round.Wall.Seconds()),
		Resident: mebibytes(f.Resident), Heap: mebibytes(f.Heap), Goroutines: f.Goroutines, Descriptors: f.Descriptors,
	})
}

// startNode starts one node, on a host of its own making.
func startNode(ctx context.Context, s spec) (system, error) {
	node, err := (&cluster{dir: s.Dir, secret: s.Secret}).start(ctx, waypost.Config{Join: s.Join})
	read := func(ctx context.Context, i int) error { return getRecord(ctx, node, i, i) }
	return system{lookup: func(context.Context, int) (operation, error) { return read, nil }}, err
}
