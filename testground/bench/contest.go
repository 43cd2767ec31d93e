package main

import (
	"context"
	"math"
	"slices"
)

// entrant is a system, and the orders that make up one of its rounds.
type entrant struct {
	spec
	orders []order
}

// row is one kind of operation on one system, over all measured rounds.
type row struct {
	System    string  `json:"system"`
	Kind      kind    `json:"operation"`
	Count     int     `json:"count"`
	PerSecond float64 `json:"per_s"`
	Median    float64 `json:"p50_ms"`
	Tail      float64 `json:"p99_ms"`
	CPU       float64 `json:"cpu_us"`
	LeastCPU  float64 `json:"cpu_us_min"` // in any round
	MostCPU   float64 `json:"cpu_us_max"`
	Bytes     int64   `json:"bytes"`
	Allocated int64   `json:"alloc_bytes"`
	Heap      float64 `json:"heap_mib"` // of the whole system, at the end
	Resident  float64 `json:"rss_mib"`
}

type rows []row

func (all rows) of(system string, k kind) row {
	return all[slices.IndexFunc(all, func(r row) bool { return r.System == system && r.Kind == k })]
}

// contest has the entrants take turns, so that a change in the machine's speed
// affects all alike. The first round warms up, and is not counted.
func contest(ctx context.Context, rounds int, entrants ...entrant) (all rows, err error) {
	workers, results := make([]*worker, len(entrants)), make([]map[kind][]round, len(entrants))
	for i, e := range entrants {
		if workers[i], err = startWorker(ctx, e.spec); err != nil {
			return nil, err
		}
		defer workers[i].stop()
		results[i] = map[kind][]round{}
	}
	for n := range rounds + 1 {
		progress("round %d of %d", n, rounds)
		for i, e := range entrants {
			for _, o := range e.orders {
				out, err := workers[i].ask(o)
				if err != nil {
					return nil, err
				}
				results[i][o.Kind] = append(results[i][o.Kind], out.Round)
			}
		}
	}
	for i, e := range entrants {
		end, err := workers[i].ask(order{})
		if err != nil {
			return nil, err
		}
		for _, o := range e.orders {
			all = append(all, rowOf(e.spec, o.Kind, results[i][o.Kind][1:], end.Footprint))
		}
	}
	return all, nil
}

// rowOf sums up the rounds. A broadcast's costs are divided by its deliveries to other hosts.
func rowOf(s spec, k kind, rounds []round, end footprint) row {
	parts := 1.0
	if k == broadcast {
		parts = float64(s.Hosts - 1)
	}
	var sum round
	least, most := math.Inf(1), 0.0
	for _, r := range rounds {
		sum.add(r)
		least, most = min(least, r.cpuEach()), max(most, r.cpuEach())
	}
	count := float64(len(sum.Latencies))
	return row{
		System: s.Name, Kind: k, Count: int(count), PerSecond: math.Round(count / sum.Wall.Seconds()),
		Median: milliseconds(quantile(sum.Latencies, 0.5)), Tail: milliseconds(quantile(sum.Latencies, 0.99)),
		CPU: hundredths(sum.cpuEach() / parts), LeastCPU: hundredths(least / parts), MostCPU: hundredths(most / parts),
		Bytes: int64(float64(sum.Bytes) / count / parts), Allocated: int64(float64(sum.Allocated) / count / parts),
		Heap: mebibytes(end.Heap), Resident: mebibytes(end.Resident),
	}
}
