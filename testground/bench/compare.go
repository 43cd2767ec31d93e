package main

import (
	"cmp"
	"context"
	"fmt"
)

// ratios compare CPU for each operation: the other system's over waypost's.
// LookupOverFloor is waypost's over the floor's.
type ratios struct {
	Lookup          float64 `json:"lookup"`
	Write           float64 `json:"write"`
	Broadcast       float64 `json:"broadcast"`
	LookupOverFloor float64 `json:"lookup_over_floor"`
}

// stockRatios are the same ratios against kad-dht with its default settings.
type stockRatios struct {
	Lookup float64 `json:"lookup_stock"`
	Write  float64 `json:"write_stock"`
}

func compare(ctx context.Context, s settings, p printer) error {
	s.Hosts = cmp.Or(s.Hosts, 64)
	if s.Hosts < minKadHosts {
		return fmt.Errorf("the comparison needs %d hosts, since kad-dht gives a record to %d", minKadHosts, kadCopies)
	}
	enter := func(system string, orders ...order) entrant {
		return entrant{spec{settings: s, Name: system, System: system}, orders}
	}
	some := func(k kind, count int) order { return order{Kind: k, Count: s.count(count)} }
	// A cheaper operation is done more often, so that each system's rounds are long
	// enough to include its garbage collections.
	all, err := contest(ctx, s.Rounds,
		enter("waypost", some(write, 3072), some(lookup, 12288), some(broadcast, 384)),
		enter("kad-dht", some(write, 256), some(lookup, 768)),
		enter("kad-dht-stock", some(write, 256), some(lookup, 768)),
		enter("gossipsub", some(broadcast, 384)),
		enter("floor", some(lookup, 12288)),
		enter("floor-mesh", some(lookup, 12288)))
	if err != nil {
		return err
	}
	if err := table(p, all...); err != nil {
		return err
	}
	over := func(a, b string, k kind) float64 { return hundredths(all.of(a, k).CPU / all.of(b, k).CPU) }
	stock := stockRatios{over("kad-dht-stock", "waypost", lookup), over("kad-dht-stock", "waypost", write)}
	if err := summary(p, "stock_ratios", stock); err != nil {
		return err
	}
	return summary(p, "ratios", ratios{
		Lookup: over("kad-dht", "waypost", lookup), Write: over("kad-dht", "waypost", write),
		Broadcast: over("gossipsub", "waypost", broadcast), LookupOverFloor: over("waypost", "floor", lookup),
	})
}
