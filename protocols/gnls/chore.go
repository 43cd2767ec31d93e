package gnls

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	firstRetry    = 50 * time.Millisecond
	maxChoreRetry = 10 * time.Second
)

// chore is background work that is tried again, ever more slowly, until it succeeds.
type chore struct {
	env   *wire.Env
	job   *wire.Job
	timer wire.Timer
	pause time.Duration
}

func newChore(env *wire.Env, what string, work func(*wire.Task) error) *chore {
	c := &chore{env: env}
	c.job = env.NewJob(func(t *wire.Task) {
		err := work(t)
		if err == nil {
			c.pause = 0
			return
		}
		c.pause = min(max(2*c.pause, firstRetry), maxChoreRetry)
		if c.pause == maxChoreRetry {
			log.Warnf("cannot %s yet: %v", what, err)
		}
		c.after(env.Jitter(c.pause))
	})
	return c
}

func (c *chore) kick() { c.job.Kick() }

// after kicks the chore once d has passed, unless a kick is due already.
func (c *chore) after(d time.Duration) {
	if c.timer == nil {
		c.timer = c.env.After(d, func() {
			c.timer = nil
			c.kick()
		})
	}
}

func (c *chore) idle() bool { return c.timer == nil && !c.job.Running() }
