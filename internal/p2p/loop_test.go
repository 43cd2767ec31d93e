package p2p_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/wire"
)

// stall blocks the node's event loop until the function that it returns is called.
func stall(t *testing.T, node p2ptest.Node) (release func()) {
	ctx, release := context.WithCancel(t.Context())
	stalled := make(chan struct{})
	must(t, node.Post(func() { close(stalled); <-ctx.Done() }))
	<-stalled
	return release
}

func TestTimersRunInOrderUnlessStopped(t *testing.T) {
	node := p2ptest.StartWith(t, p2p.Config{})
	var got []int
	node.Run(func(env *wire.Env) {
		env.After(1<<63-1, func() { got = append(got, -1) })
		for i := range 6 {
			timer := env.After(time.Duration(i)*5*time.Millisecond, func() { got = append(got, i) })
			if i%2 == 0 {
				timer.Stop()
				timer.Stop()
			}
		}
	})
	node.Await("the timers", func() bool { return slices.Equal(got, []int{1, 3, 5}) })
}

func TestBlockedWorkDoesNotHoldUpOtherWork(t *testing.T) {
	const blocked = 2000
	node, disk, done := p2ptest.StartWith(t, p2p.Config{}), make(chan struct{}), 0
	node.Run(func(env *wire.Env) {
		for range blocked {
			env.Work(func() { <-disk }, func() { done++ })
		}
		env.Work(func() { close(disk) }, func() { done++ })
	})
	node.Await("all work", func() bool { return done == blocked+1 })
}

func TestAStalledEventLoopRefusesCallersOnceFullAndRecovers(t *testing.T) {
	node := p2ptest.StartWith(t, p2p.Config{})
	release := stall(t, node)
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if err := node.Driver.Run(ctx, func() { t.Error("a function ran after its caller gave up") }); err == nil {
		t.Fatal("a stalled event loop ran a function")
	}
	var err error
	for i := 0; i < 100_000 && err == nil; i++ {
		err = node.Post(func() {})
	}
	if !errors.Is(err, wire.ErrBusy) {
		t.Fatal(err)
	}
	release()
	for errors.Is(err, wire.ErrBusy) {
		err = node.Do(func(*wire.Task) error { return nil })
	}
	must(t, err)
}

func TestCloseReleasesCallersAndWaitsForWork(t *testing.T) {
	node := p2ptest.StartWith(t, p2p.Config{})
	begun, released, written := make(chan struct{}), make(chan struct{}), false
	go func() {
		defer close(released)
		err := node.Do(func(t *wire.Task) error {
			t.Work(func() { close(begun); <-released; written = true })
			return nil
		})
		if !errors.Is(err, p2p.ErrClosed) {
			t.Errorf("the caller got %v", err)
		}
	}()
	<-begun
	must(t, node.Close())
	if err := node.Post(func() {}); !written || !errors.Is(err, p2p.ErrClosed) {
		t.Fatalf("work ended: %v; a later caller got %v", written, err)
	}
}

func TestAStalledPeerSlowsItsSendersAndLosesNothing(t *testing.T) {
	nodes := p2ptest.Start(t, 2)
	sender, receiver, sent, got := nodes[0], nodes[1], 0, 0
	receiver.Run(func(env *wire.Env) { slow.Handle(env, func(wire.Request[*blob, *blob]) { got++ }) })
	release := stall(t, receiver)
	body := &blob{Value: make([]byte, 64<<10)}
	var err error
	for ; sent < 1000; sent++ {
		if sender.Run(func(env *wire.Env) { err = slow.Notify(env, receiver.Self(), body) }); err != nil {
			break
		}
	}
	if !errors.Is(err, wire.ErrBusy) || sent*len(body.Value) > 8<<20 {
		t.Fatalf("after %d frames: %v", sent, err)
	}
	release()
	receiver.Await("every frame that was accepted", func() bool { return got == sent })
}
