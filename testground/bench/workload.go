package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
)

// kind names a sort of operation.
type kind string

const (
	write     kind = "write"
	lookup    kind = "lookup"
	broadcast kind = "broadcast"
)

// system is a network under measurement. For each kind of operation it has a
// function that prepares a round of count, at a cost that is not measured.
type system map[kind]func(ctx context.Context, count int) (operation, error)

// recordStore is a system that stores numbered records. Hosts go by their index.
type recordStore interface {
	put(ctx context.Context, host, record int) error
	// get fails unless the answer is the record's payload, and only that.
	get(ctx context.Context, host, record int) error
	// holders returns the hosts that keep a copy.
	holders(ctx context.Context, record int) ([]int, error)
}

// recordLoad gives every record store the same work.
type recordLoad struct {
	store   recordStore
	hosts   int
	chance  *rand.Rand
	written int
	writers []int // of the latest round, whose records are the last written
}

func recordSystem(store recordStore, hosts int) system {
	l := &recordLoad{store: store, hosts: hosts, chance: rand.New(rand.NewPCG(1, 1))}
	return system{write: l.writes, lookup: l.lookups}
}

// writes stores new records, each from a random host.
func (l *recordLoad) writes(_ context.Context, count int) (operation, error) {
	first := l.written
	l.written, l.writers = first+count, make([]int, count)
	for i := range l.writers {
		l.writers[i] = l.chance.IntN(l.hosts)
	}
	return func(ctx context.Context, i int) error { return l.store.put(ctx, l.writers[i], first+i) }, nil
}

// lookups reads the latest round's records in turn, each time from a host that
// has neither written, held nor read that record.
func (l *recordLoad) lookups(ctx context.Context, count int) (operation, error) {
	fresh := len(l.writers)
	first, seen := l.written-fresh, make([][]int, fresh)
	_, err := inParallel(ctx, fresh, 64, func(ctx context.Context, i int) (err error) {
		seen[i], err = l.store.holders(ctx, first+i)
		seen[i] = append(seen[i], l.writers[i])
		return err
	})
	if err != nil {
		return nil, err
	}
	readers := make([]int, count)
	for i := range readers {
		order, known := l.chance.Perm(l.hosts), &seen[i%fresh]
		at := slices.IndexFunc(order, func(host int) bool { return !slices.Contains(*known, host) })
		if at < 0 {
			return nil, fmt.Errorf("all %d hosts have seen record %d: use more hosts", l.hosts, first+i%fresh)
		}
		readers[i], *known = order[at], append(*known, order[at])
	}
	return func(ctx context.Context, i int) error { return l.store.get(ctx, readers[i], first+i%fresh) }, nil
}

const topic = "bench"

// audience sends numbered messages from each host in turn, and checks that every
// host hears each once and intact. A message is in flight until all have.
type audience struct {
	hosts int
	send  func(ctx context.Context, host int, data []byte) error
	sent  int

	failed context.Context
	fail   context.CancelCauseFunc

	mu       sync.Mutex
	inFlight map[int]*flight
}

type flight struct {
	heard   []bool
	missing int
	landed  chan struct{}
}

func newAudience(hosts int, send func(ctx context.Context, host int, data []byte) error) *audience {
	a := &audience{hosts: hosts, send: send, inFlight: map[int]*flight{}}
	a.failed, a.fail = context.WithCancelCause(context.Background())
	return a
}

func (a *audience) broadcasts(_ context.Context, count int) (operation, error) {
	first := a.sent
	a.sent += count
	return func(ctx context.Context, i int) error { return a.broadcast(ctx, first+i) }, nil
}

func (a *audience) broadcast(ctx context.Context, n int) error {
	f := &flight{heard: make([]bool, a.hosts), missing: a.hosts, landed: make(chan struct{})}
	a.mu.Lock()
	a.inFlight[n] = f
	a.mu.Unlock()
	if err := a.send(ctx, n%a.hosts, payload(n)); err != nil {
		return err
	}
	select {
	case <-f.landed:
	case <-a.failed.Done():
	case <-ctx.Done():
		return fmt.Errorf("message %d did not reach every host: %w", n, ctx.Err())
	}
	return context.Cause(a.failed)
}

// listen takes one host's messages until there is an error.
func (a *audience) listen(host int, next func() ([]byte, error)) {
	for {
		data, err := next()
		if err == nil {
			err = a.hear(host, data)
		}
		if err != nil {
			a.fail(fmt.Errorf("host %d: %w", host, err))
			return
		}
	}
}

func (a *audience) hear(host int, data []byte) error {
	n, err := numberOf(data)
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	f := a.inFlight[n]
	if f == nil || f.heard[host] {
		return fmt.Errorf("message %d came twice", n)
	}
	f.heard[host] = true
	if f.missing--; f.missing == 0 {
		delete(a.inFlight, n)
		close(f.landed)
	}
	return nil
}
