package wire

import "time"

// The pauses between the tries of a [RetryingJob] double from firstPause up to maxPause.
const (
	firstPause = 50 * time.Millisecond
	maxPause   = 10 * time.Second
)

// RetryingJob is a [Job] that is tried again, ever more slowly, until it succeeds.
type RetryingJob struct {
	job   *Job
	timer Timer
	pause time.Duration
}

// NewRetryingJob returns a job that has not started. Once it has failed for some
// seconds, it passes each error to warn.
func (n *node) NewRetryingJob(work func(*Task) error, warn func(error)) *RetryingJob {
	j := new(RetryingJob)
	j.job = n.NewJob(func(t *Task) {
		err := work(t)
		if err == nil {
			j.pause = 0
			return
		}
		j.pause = min(max(2*j.pause, firstPause), maxPause)
		if j.pause == maxPause {
			warn(err)
		}
		j.KickAfter(n.Jitter(j.pause))
	})
	return j
}

// Kick runs the job now, or once more if it is running.
func (j *RetryingJob) Kick() { j.job.Kick() }

// KickAfter kicks the job once d has passed, unless a kick is due already.
func (j *RetryingJob) KickAfter(d time.Duration) {
	if j.timer == nil {
		j.timer = j.job.node.After(d, func() {
			j.timer = nil
			j.Kick()
		})
	}
}

// Active reports whether the job is running or due to run.
func (j *RetryingJob) Active() bool { return j.timer != nil || j.job.Running() }
