package main

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/inspect"
)

func declareFlash(s *settings, params *flag.FlagSet) {
	params.IntVar(&s.count, "searches", 200, "searches by each instance")
	params.IntVar(&s.parallel, "parallel", 8, "the searches that each instance keeps under way")
	params.IntVar(&s.lookupRate, "lookup_rate", 100, "the lookups a second that one node serves, low so that the crowd overloads it")
	s.scheme = "tree"
}

// playFlash has every node search at once, as fast as it can, for a service with
// one provider in the tree. A search may be refused and tried again, but is never wrong.
func playFlash(ctx context.Context, in *instance) error {
	if err := in.advertise(ctx); err != nil {
		return err
	}
	if err := in.findOnce(ctx, "before"); err != nil {
		return err
	}
	if err := in.meet(ctx, "calm"); err != nil {
		return err
	}
	if err := in.crowd(ctx); err != nil {
		return err
	}
	if err := in.meet(ctx, "served"); err != nil {
		return err
	}
	return in.findOnce(ctx, "after")
}

func (in *instance) findOnce(ctx context.Context, name string) error {
	began := time.Now()
	_, err := in.retryUnavailable(ctx, func() error { _, err := in.find(ctx); return err })
	in.metrics.point(name+"_find_ms", millisecondsSince(began))
	return err
}

func (in *instance) crowd(ctx context.Context) error {
	times, messages := make([]float64, in.count), make([]float64, in.count)
	var refused atomic.Int64
	searches, ctx := errgroup.WithContext(ctx)
	searches.SetLimit(in.parallel)
	arrived := time.Now()
	for i := 0; i < in.count && ctx.Err() == nil; i++ {
		searches.Go(func() error {
			began := time.Now()
			var found waypost.Found
			refusals, err := in.retryUnavailable(ctx, func() (err error) { found, err = in.find(ctx); return err })
			refused.Add(refusals)
			if err != nil {
				return fmt.Errorf("search %d of the crowd: %w", i+1, err)
			}
			times[i], messages[i] = millisecondsSince(began), float64(found.Messages)
			return nil
		})
	}
	if err := searches.Wait(); err != nil {
		return err
	}
	in.metrics.point("crowd_ms", millisecondsSince(arrived))
	in.metrics.point("refused", float64(refused.Load()))
	if tree := inspect.Describe(in.node).Tree; tree != nil {
		in.metrics.point("spread_range", float64(tree.SpreadRange))
		in.metrics.point("core_range", float64(tree.CoreRange))
	}
	in.metrics.spread("find_messages", messages)
	in.metrics.spread("late_find_ms", slices.Clone(times[in.count*3/4:]))
	in.metrics.spread("find_ms", times)
	return nil
}
