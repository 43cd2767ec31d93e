package wire_test

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

func TestCloseUnwindsTasksWhereverTheyWait(t *testing.T) {
	p, unwound, finished := newPair(t, 1), 0, 0
	slow.Handle(p.callee.Env, func(request) {})
	var signal wire.Signal
	waits := []func(*wire.Task){
		func(t *wire.Task) { t.Sleep(time.Hour) },
		func(t *wire.Task) { signal.Wait(t, time.Hour) },
		func(t *wire.Task) { _, _ = slow.Call(t, p.caller.Env, p.callee.Peer(), &text{}) },
		func(t *wire.Task) { t.All(3, func(t *wire.Task, _ int) { t.Sleep(time.Hour) }) },
	}
	for _, wait := range waits {
		p.caller.Go(func(t *wire.Task) {
			defer func() { unwound++ }()
			wait(t)
			finished++
		})
	}
	p.RunFor(time.Second)
	p.caller.Crash()
	p.RunFor(2 * time.Hour)
	if unwound != len(waits) || finished != 0 {
		t.Fatalf("of %d tasks, %d unwound and %d went on", len(waits), unwound, finished)
	}
}

func TestEachKeepsToItsWidth(t *testing.T) {
	p, running, most, sum := newPair(t, 1), 0, 0, 0
	p.Do(p.caller, time.Hour, func(t *wire.Task) {
		t.Each(10, 3, func(t *wire.Task, i int) {
			running++
			most, sum = max(most, running), sum+i
			t.Sleep(time.Second)
			running--
		})
	})
	if most != 3 || sum != 45 || p.Elapsed() != 4*time.Second {
		t.Fatalf("%d at once, sum %d, in %s", most, sum, p.Elapsed())
	}
}

func TestAJobThatIsKickedWhileRunningRunsOnceMore(t *testing.T) {
	p, runs := newPair(t, 1), 0
	job := p.caller.Env.NewJob(func(t *wire.Task) {
		runs++
		t.Sleep(time.Second)
	})
	for range 5 {
		p.caller.Run(job.Kick)
	}
	if p.RunFor(time.Minute); runs != 2 || job.Running() {
		t.Fatalf("%d runs; running: %v", runs, job.Running())
	}
}

func TestUntilEndsWithItsConditionOrItsLimit(t *testing.T) {
	p, level := newPair(t, 1), 0
	var signal wire.Signal
	for i := range 3 {
		p.caller.Env.After(time.Duration(i+1)*time.Second, func() { level++; signal.Raise() })
	}
	var reached, beyond bool
	p.Do(p.caller, time.Hour, func(t *wire.Task) {
		reached = signal.Until(t, time.Minute, func() bool { return level == 2 })
		beyond = signal.Until(t, time.Minute, func() bool { return level == 4 })
	})
	if !reached || beyond || p.Elapsed() != time.Minute+2*time.Second {
		t.Fatalf("reached %v, beyond %v, after %s", reached, beyond, p.Elapsed())
	}
}

func TestSemaphoreLetsTasksInByTurns(t *testing.T) {
	p, s := newPair(t, 1), wire.Semaphore{Size: 2}
	var entered []time.Duration
	p.Do(p.caller, time.Hour, func(t *wire.Task) {
		entered = make([]time.Duration, 5)
		t.All(len(entered), func(t *wire.Task, i int) {
			s.Acquire(t)
			defer s.Release()
			entered[i] = p.Elapsed() / time.Second
			t.Sleep(time.Second)
		})
	})
	if want := []time.Duration{0, 0, 1, 1, 2}; !slices.Equal(entered, want) || s.Tasks() != 0 {
		t.Fatalf("tasks entered at seconds %d, want %d, and %d are left", entered, want, s.Tasks())
	}
}

func TestRetryingJobSlowsDownAndWarnsUntilItSucceeds(t *testing.T) {
	p, tries, warnings := newPair(t, 1), 0, 0
	job := p.caller.Env.NewRetryingJob(func(*wire.Task) error {
		if tries++; p.Elapsed() < time.Minute {
			return wire.ErrBusy
		}
		return nil
	}, func(error) { warnings++ })
	p.caller.Run(job.Kick)
	if p.RunFor(time.Second); !job.Active() || tries < 3 || warnings > 0 {
		t.Fatalf("after a second: %d tries and %d warnings; active: %v", tries, warnings, job.Active())
	}
	if p.RunFor(time.Hour); job.Active() || tries > 20 || warnings == 0 {
		t.Fatalf("after an hour: %d tries and %d warnings; active: %v", tries, warnings, job.Active())
	}
}
