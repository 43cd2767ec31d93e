// Package sources moves the records of files into a network: once, or for as
// long as the files change.
package sources

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
	"github.com/waypost/waypost/records/importer"
)

// Network is the client of a node.
type Network interface {
	PutAll(ctx context.Context, produce func(put func(records.Record) error) error) (int, error)
	Remove(ctx context.Context, s waypost.Selection) (waypost.Removal, error)
	Search(ctx context.Context, f waypost.Filter, visit func(records.Record) error) (complete bool, err error)
	ClockError(ctx context.Context) (time.Duration, error)
}

// followClock has a file's records end by the network's time, also if this machine's clock is wrong.
func (f *File) followClock(ctx context.Context, network Network) (err error) {
	f.Options.ClockError, err = network.ClockError(ctx)
	return err
}

// A node that dies cannot say how much of a batch it stored, so smaller batches make
// the count more exact. Larger ones wait less often for their slowest write.
const (
	firstBatch = 512
	maxBatch   = 4096
)

// Result says what became of one file.
type Result struct {
	importer.Report
	// Stored counts acknowledged writes, and Unsure those that were sent and
	// got no answer.
	Stored, Unsure int
	Removed        int
}

// ErrInterrupted says that the context ended before the file did.
var ErrInterrupted = errors.New("interrupted")

// Into stores the records of f. When ctx ends it sends no more, and waits for
// those on their way, so that the result is exact.
func (f File) Into(ctx context.Context, network Network) (Result, error) {
	if err := f.followClock(ctx, network); err != nil {
		return Result{}, err
	}
	ctx, cancel := context.WithCancel(ctx)
	// Reading has a goroutine of its own, since nothing can interrupt a read of a
	// pipe. It may outlive this call, and must then report no more progress.
	var reporting sync.Mutex
	defer func() {
		reporting.Lock()
		defer reporting.Unlock()
		cancel()
	}()
	if progress := f.Progress; progress != nil {
		f.Progress = func(stage string, done, total int) {
			reporting.Lock()
			defer reporting.Unlock()
			if ctx.Err() == nil {
				progress(stage, done, total)
			}
		}
	}
	found := make(chan records.Record, 64)
	var report importer.Report
	var readErr error
	go func() {
		defer close(found)
		report, readErr = f.Read(func(r records.Record) error {
			select {
			case found <- r:
				return nil
			case <-ctx.Done():
				return ErrInterrupted
			}
		})
	}()
	result, err := store(ctx, network, func() (records.Record, bool) {
		select {
		case r, ok := <-found:
			return r, ok
		case <-ctx.Done():
			return records.Record{}, false
		}
	})
	if err != nil {
		return result, fmt.Errorf("%s: %w", f.Name(), err)
	}
	result.Report = report
	return result, readErr
}

// store writes the records that next returns. It returns nil only if it has written
// them all, and ctx has not ended.
func store(ctx context.Context, network Network, next func() (records.Record, bool)) (result Result, err error) {
	record, more := next()
	for more && err == nil && ctx.Err() == nil {
		sent, size := 0, min(max(result.Stored, firstBatch), maxBatch)
		var stored int
		stored, err = network.PutAll(context.WithoutCancel(ctx), func(put func(records.Record) error) error {
			for ; more && sent < size && ctx.Err() == nil; record, more = next() {
				sent++
				if err := put(record); err != nil {
					return err
				}
			}
			return nil
		})
		result.Stored, result.Unsure = result.Stored+stored, sent-stored
	}
	if err == nil && ctx.Err() != nil {
		err = ErrInterrupted
	}
	return result, err
}
