package main

import (
	"context"
	"flag"
	"fmt"
	"time"

	"github.com/waypost/waypost/records"
)

func declareRouting(s *settings, params *flag.FlagSet) {
	params.IntVar(&s.count, "lookups", 20, "lookups by each instance")
}

// playRouting checks that every lookup reaches the true owner at the first try.
func playRouting(ctx context.Context, in *instance) error {
	if err := in.lookUp(ctx, "lookup"); err != nil {
		return err
	}
	in.metrics.point("table_size", float64(in.node.Status().Peers))
	return nil
}

// lookUp traces the instance's keys, and records the routes if all are right.
func (in *instance) lookUp(ctx context.Context, name string) error {
	ownerOf := in.owners()
	var hops, times []float64
	for i := range in.count {
		key, err := records.ParseKey(fmt.Sprintf("x-probe:%d-%d", in.seq, i))
		if err != nil {
			return err
		}
		began := time.Now()
		route, err := in.node.Trace(ctx, "", key)
		if err != nil {
			return fmt.Errorf("looking up %s: %w", key, err)
		}
		if owner := ownerOf(key); route.Owner != owner.String() {
			return fmt.Errorf("wrong answer: the lookup of %s ended at %s, but its owner is %s", key, route.Owner, owner)
		}
		hops, times = append(hops, float64(len(route.Path)-1)), append(times, millisecondsSince(began))
	}
	in.metrics.spread(name+"_hops", hops)
	in.metrics.spread(name+"_ms", times)
	return nil
}
