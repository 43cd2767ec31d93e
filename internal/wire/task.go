package wire

import (
	"fmt"
	"iter"
	"runtime/debug"
	"slices"
	"time"
)

// Task is an operation of several steps, run as a coroutine on the event loop. Only
// the function that it was given to may use it.
type Task struct {
	node   *node
	body   func(*Task)
	resume func()
	yield  func(struct{}) bool
	stop   func()
}

// Pool keeps finished coroutines, whose stacks have already grown, for reuse.
type Pool struct{ idle []*Task }

const maxIdleTasks = 128

// Close frees the pool's coroutines.
func (p *Pool) Close() {
	for _, t := range p.idle {
		t.stop()
	}
	p.idle = nil
}

// stopped unwinds a task whose node has closed.
type stopped struct{}

// Go starts a task once the current step has ended.
func (n *node) Go(body func(*Task)) {
	n.Later(func() {
		t := n.pool.get()
		t.node, t.body = n, body
		n.tasks[t] = struct{}{}
		t.resume()
	})
}

func (p *Pool) get() *Task {
	if last := len(p.idle) - 1; last >= 0 {
		t := p.idle[last]
		p.idle = p.idle[:last]
		return t
	}
	t := new(Task)
	next, stop := iter.Pull(t.loop)
	t.stop = stop
	t.resume = func() {
		next()
		if t.body != nil {
			return
		}
		delete(t.node.tasks, t)
		t.node = nil
		if len(p.idle) < maxIdleTasks {
			p.idle = append(p.idle, t)
		} else {
			stop()
		}
	}
	return t
}

func (t *Task) loop(yield func(struct{}) bool) {
	defer func() {
		// A panic leaves a coroutine without its stack, so add that here.
		if r := recover(); r != nil && r != (stopped{}) {
			panic(fmt.Sprintf("%v\n\n%s", r, debug.Stack()))
		}
	}()
	t.yield = yield
	for ok := true; ok; ok = yield(struct{}{}) {
		t.body(t)
		t.body = nil
	}
}

// Wait calls start, and pauses the task until wake has been called. Calls of
// wake after the first do nothing.
func (t *Task) Wait(start func(wake func())) {
	n, woken := t.node, false
	start(func() {
		if !woken {
			woken = true
			n.Later(t.resume)
		}
	})
	if !t.yield(struct{}{}) {
		panic(stopped{})
	}
}

// Sleep pauses the task for d.
func (t *Task) Sleep(d time.Duration) { t.Wait(func(wake func()) { t.node.After(d, wake) }) }

// Work runs work off the event loop, and pauses the task until it is done. Work
// must not touch protocol state.
func (t *Task) Work(work func()) { t.Wait(func(wake func()) { t.node.Work(work, wake) }) }

// All runs fn for 0 to count-1 at once, and pauses the task until all have ended.
func (t *Task) All(count int, fn func(t *Task, i int)) { t.Each(count, count, fn) }

// Each is All with at most width running at a time.
func (t *Task) Each(count, width int, fn func(t *Task, i int)) {
	next := 0
	work := func(t *Task) {
		for next < count {
			next++
			fn(t, next-1)
		}
	}
	running := min(count, width)
	if running <= 1 {
		work(t)
		return
	}
	t.Wait(func(wake func()) {
		for range running {
			t.node.Go(func(t *Task) {
				work(t)
				if running--; running == 0 {
					wake()
				}
			})
		}
	})
}

// Signal lets tasks wait for a change of state. The zero Signal is ready to use.
type Signal struct{ waiters []*func() }

// Wait pauses the task until the next Raise, or for at most limit. It reports
// whether the signal was raised.
func (s *Signal) Wait(t *Task, limit time.Duration) bool {
	var timer Timer
	var waiter func()
	t.Wait(func(wake func()) {
		waiter, timer = wake, t.node.After(limit, wake)
		s.waiters = append(s.waiters, &waiter)
	})
	timer.Stop()
	i := slices.Index(s.waiters, &waiter)
	if i >= 0 {
		s.waiters = slices.Delete(s.waiters, i, i+1)
	}
	return i < 0
}

// Until pauses the task until cond holds, looking again after each Raise, or for
// at most limit. It reports whether cond holds.
func (s *Signal) Until(t *Task, limit time.Duration, cond func() bool) bool {
	end := t.node.uptime() + limit
	for !cond() {
		if left := end - t.node.uptime(); left <= 0 || !s.Wait(t, left) {
			return cond()
		}
	}
	return true
}

// Raise wakes every waiting task.
func (s *Signal) Raise() {
	for _, wake := range s.waiters {
		(*wake)()
	}
	s.waiters = nil
}

// Job is a task of which at most one runs at a time.
type Job struct {
	node           *node
	body           func(*Task)
	running, again bool
}

// NewJob returns a job that has not started.
func (n *node) NewJob(body func(*Task)) *Job { return &Job{node: n, body: body} }

// Kick starts the job, or has it run once more if it is running.
func (j *Job) Kick() {
	j.again = true
	if j.running {
		return
	}
	j.running = true
	j.node.Go(func(t *Task) {
		for j.again {
			j.again = false
			j.body(t)
		}
		j.running = false
	})
}

// Running reports whether the job has been kicked and has not ended.
func (j *Job) Running() bool { return j.running }

// Semaphore lets a limited number of tasks in at a time, in the order in which they came.
type Semaphore struct {
	Size    int
	holders int
	waiters []func()
}

// Acquire pauses the task until there is room for it.
func (s *Semaphore) Acquire(t *Task) {
	if s.holders < s.Size {
		s.holders++
		return
	}
	t.Wait(func(wake func()) { s.waiters = append(s.waiters, wake) })
}

// Release passes a holder's room on to the task that has waited longest.
func (s *Semaphore) Release() {
	if len(s.waiters) == 0 {
		s.holders--
		return
	}
	s.waiters[0]()
	s.waiters = s.waiters[1:]
}

// Tasks counts the tasks that hold the semaphore or wait for it.
func (s *Semaphore) Tasks() int { return s.holders + len(s.waiters) }
