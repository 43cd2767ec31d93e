package main

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

// growth is a lookup's cost at the larger size over its cost at the smaller.
type growth struct {
	CPU    float64 `json:"lookup_cpu"`
	Median float64 `json:"lookup_p50"`
	Heap   float64 `json:"heap"`
}

func compareSizes(ctx context.Context, p printer, small, large entrant) error {
	all, err := contest(ctx, small.Rounds, small, large)
	if err != nil {
		return err
	}
	if err := table(p, all...); err != nil {
		return err
	}
	from, to := all.of(small.Name, lookup), all.of(large.Name, lookup)
	return summary(p, "growth", growth{hundredths(to.CPU / from.CPU), hundredths(to.Median / from.Median), hundredths(to.Heap / from.Heap)})
}

// scaleHosts gives a network of 12 and one of 120 the same work.
func scaleHosts(ctx context.Context, s settings, p printer) error {
	sized := func(hosts int) entrant {
		s.Hosts = hosts
		return entrant{
			spec{settings: s, Name: fmt.Sprintf("%d-hosts", hosts), System: "waypost"},
			[]order{{Kind: write, Count: s.count(4096)}, {Kind: lookup, Count: 4 * s.count(4096)}},
		}
	}
	large := cmp.Or(s.Hosts, 120)
	if large <= 12 {
		return fmt.Errorf("--hosts must be above 12, the size that it is compared with")
	}
	return compareSizes(ctx, p, sized(12), sized(large))
}

// scaleRecords asks a node with 100,000 records and one with a million, one
// lookup at a time so that latency is not time in a queue.
func scaleRecords(ctx context.Context, s settings, p printer) error {
	s.InFlight = 1
	sized := func(count int) entrant {
		return entrant{
			spec{settings: s, Name: fmt.Sprintf("%d-records", count), System: "full-node", Records: count},
			[]order{{Kind: lookup, Count: s.count(8192)}},
		}
	}
	return compareSizes(ctx, p, sized(s.count(100_000)), sized(10*s.count(100_000)))
}

// startFullNode fills one node with records, and has a client read them at random.
func startFullNode(ctx context.Context, s spec) (system, error) {
	c := newCluster(s.Dir)
	if err := c.grow(ctx, nil); err != nil {
		return nil, err
	}
	began, cpu := time.Now(), cpuTime()
	_, err := c.nodes[0].PutAll(ctx, func(put func(records.Record) error) (err error) {
		for n := 0; n < s.Records && err == nil; n++ {
			err = put(recordOf(n))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	progress("stored in %.0f s, with %d µs of CPU each", time.Since(began).Seconds(), (cpuTime()-cpu).Microseconds()/int64(s.Records))
	if held := c.nodes[0].Status().Copies; held != s.Records {
		return nil, fmt.Errorf("the node holds %d records of %d", held, s.Records)
	}
	h, err := newHost()
	if err != nil {
		return nil, err
	}
	client, err := c.start(ctx, waypost.Config{Host: h, Client: true})
	if err != nil {
		return nil, err
	}
	// A stride that shares no factor with the count visits every record before any
	// comes again, and keeps no list on the heap that is being measured.
	const stride = 2_147_483_647
	next := rand.IntN(s.Records)
	return system{lookup: func(_ context.Context, count int) (operation, error) {
		first := next
		next += count
		return func(ctx context.Context, i int) error {
			n := (first + i) * stride % s.Records
			return getRecord(ctx, client, n, n)
		}, nil
	}}, nil
}
