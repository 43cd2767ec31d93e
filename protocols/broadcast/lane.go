package broadcast

import "github.com/waypost/waypost/internal/wire"

// lane runs work beside the owner in batches. That keeps letters in order, and
// under load one hand-over serves many signatures.
type lane struct {
	env     *wire.Env
	waiting []chore
	running bool
}

type chore struct{ work, done func() }

func (l *lane) add(work, done func()) {
	l.waiting = append(l.waiting, chore{work, done})
	l.run()
}

func (l *lane) run() {
	if l.running || len(l.waiting) == 0 {
		return
	}
	batch := l.waiting
	l.waiting, l.running = nil, true
	l.env.Work(func() {
		for _, c := range batch {
			c.work()
		}
	}, func() {
		l.running = false
		l.run()
		for _, c := range batch {
			c.done()
		}
	})
}
