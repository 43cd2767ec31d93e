package broadcast

import "github.com/waypost/waypost/internal/wire"

// workQueue runs work off the event loop, one batch at a time. That keeps letters in
// order, and under load one switch to a worker serves many signatures.
type workQueue struct {
	env     *wire.Env
	waiting []workItem
	running bool
}

type workItem struct{ work, done func() }

func (q *workQueue) add(work, done func()) {
	q.waiting = append(q.waiting, workItem{work, done})
	q.run()
}

func (q *workQueue) run() {
	if q.running || len(q.waiting) == 0 {
		return
	}
	batch := q.waiting
	q.waiting, q.running = nil, true
	q.env.Work(func() {
		for _, item := range batch {
			item.work()
		}
	}, func() {
		q.running = false
		q.run()
		for _, item := range batch {
			item.done()
		}
	})
}
