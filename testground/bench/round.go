package main

import (
	"context"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// roundLimit turns a lost message into an error.
	roundLimit = 5 * time.Minute
	// roundTail is how long costs are still counted after a round's last answer,
	// for requests and duplicates that nobody waits for.
	roundTail = 100 * time.Millisecond
)

// operation does one of a round's numbered operations, and checks its answer.
type operation func(ctx context.Context, i int) error

// round is what some operations cost a process.
type round struct {
	Wall, CPU        time.Duration
	Bytes, Allocated int64
	Latencies        []time.Duration
}

func (r *round) add(other round) {
	r.Wall, r.CPU = r.Wall+other.Wall, r.CPU+other.CPU
	r.Bytes, r.Allocated = r.Bytes+other.Bytes, r.Allocated+other.Allocated
	r.Latencies = append(r.Latencies, other.Latencies...)
}

// cpuEach is in microseconds.
func (r round) cpuEach() float64 { return r.CPU.Seconds() * 1e6 / float64(len(r.Latencies)) }

func measureRound(ctx context.Context, count, inFlight int, op operation) (r round, err error) {
	ctx, cancel := context.WithTimeout(ctx, roundLimit)
	defer cancel()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	bytes, err := traffic()
	if err != nil {
		return r, err
	}
	began, cpu := time.Now(), cpuTime()
	if r.Latencies, err = inParallel(ctx, count, inFlight, op); err != nil {
		return r, err
	}
	r.Wall = time.Since(began)
	time.Sleep(roundTail)
	r.CPU = cpuTime() - cpu
	runtime.ReadMemStats(&after)
	r.Bytes, err = traffic()
	r.Bytes, r.Allocated = r.Bytes-bytes, int64(after.TotalAlloc-before.TotalAlloc)
	return r, err
}

// inParallel keeps width operations under way, and stops at the first error.
func inParallel(ctx context.Context, count, width int, op operation) ([]time.Duration, error) {
	latencies := make([]time.Duration, count)
	group, ctx := errgroup.WithContext(ctx)
	var taken atomic.Int64
	for range min(width, count) {
		group.Go(func() error {
			for i := int(taken.Add(1)) - 1; i < count; i = int(taken.Add(1)) - 1 {
				began := time.Now()
				if err := op(ctx, i); err != nil {
					return err
				}
				latencies[i] = time.Since(began)
			}
			return nil
		})
	}
	return latencies, group.Wait()
}

// quantile sorts its sample. It is zero for an empty one.
func quantile[T ~int | ~int64 | ~float64](sample []T, q float64) T {
	if len(sample) == 0 {
		return 0
	}
	slices.Sort(sample)
	return sample[min(int(q*float64(len(sample))), len(sample)-1)]
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// await looks at a condition until it holds.
func await(ctx context.Context, holds func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, roundLimit)
	defer cancel()
	for !holds() {
		if err := pause(ctx, 50*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}
