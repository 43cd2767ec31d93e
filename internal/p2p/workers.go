package p2p

import "sync"

const (
	// maxWorkers is above the number of requests and callers that a node admits
	// at once, so all of them can wait for the disk and leave workers over.
	maxWorkers = 20_000
	// maxIdleWorkers keep their grown stacks for the next job.
	maxIdleWorkers = 32
)

type job struct{ work, done func() }

// workers runs jobs off the event loop, in the order in which they were added.
//
// While jobs wait, exactly one more worker has been woken or started. The scheduler
// runs it only when a core is free. So jobs that compute share a few workers, and
// jobs that block get one each, and never hold up the jobs behind them.
type workers struct {
	finish func(done func())

	mu      sync.Mutex
	jobs    []job
	idle    []chan struct{}
	count   int
	waking  bool
	closed  bool
	running sync.WaitGroup
}

func (w *workers) add(j job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.jobs = append(w.jobs, j)
	w.wakeWorker()
}

func (w *workers) wakeWorker() {
	switch last := len(w.idle) - 1; {
	case w.waking || w.closed || len(w.jobs) == 0:
	case last >= 0:
		w.waking = true
		w.idle[last] <- struct{}{}
		w.idle = w.idle[:last]
	case w.count < maxWorkers:
		w.waking = true
		w.count++
		w.running.Go(w.run)
	}
}

func (w *workers) run() {
	wake := make(chan struct{}, 1)
	w.mu.Lock()
	for {
		w.waking = false
		for len(w.jobs) > 0 && !w.closed {
			j := w.jobs[0]
			w.jobs[0] = job{}
			w.jobs = w.jobs[1:]
			w.wakeWorker()
			w.mu.Unlock()
			j.work()
			w.finish(j.done)
			w.mu.Lock()
		}
		if w.closed || len(w.idle) >= maxIdleWorkers {
			w.count--
			w.mu.Unlock()
			return
		}
		w.idle = append(w.idle, wake)
		w.mu.Unlock()
		<-wake
		w.mu.Lock()
	}
}

// close waits for the jobs that have begun, and drops the rest.
func (w *workers) close() {
	w.mu.Lock()
	w.closed = true
	for _, wake := range w.idle {
		close(wake)
	}
	w.mu.Unlock()
	w.running.Wait()
}
