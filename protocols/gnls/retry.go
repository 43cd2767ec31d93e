package gnls

import (
	"errors"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	firstRetry = 50 * time.Millisecond
	// The pauses between tries double, up to maxRetry for a user's operation and
	// maxJobRetry for background work.
	maxRetry    = time.Second
	maxJobRetry = 10 * time.Second
	// retryTimeout is how long an operation is tried again while nodes are busy or ranges
	// change hands. It counts from the first failure, which may itself have waited for dead nodes.
	retryTimeout = 30 * time.Second
)

// retry tries an operation until it succeeds, is refused, or times out. The first retry
// is at once. The growing pauses after that slow a writer down when nodes are busy.
func retry(t *wire.Task, env *wire.Env, try func() error) error {
	var end time.Time
	for pause := time.Duration(0); ; pause = min(max(2*pause, firstRetry), maxRetry) {
		err := try()
		if end.IsZero() {
			end = env.Now().Add(retryTimeout)
		}
		if err == nil || errors.Is(err, wire.ErrRefused) || errors.Is(err, overlays.ErrNotJoined) || env.Now().After(end) {
			return err
		}
		t.Sleep(env.Jitter(pause))
	}
}

// retryingJob is background work that is tried again, ever more slowly, until it succeeds.
type retryingJob struct {
	env   *wire.Env
	job   *wire.Job
	timer wire.Timer
	pause time.Duration
}

func newRetryingJob(env *wire.Env, what string, work func(*wire.Task) error) *retryingJob {
	j := &retryingJob{env: env}
	j.job = env.NewJob(func(t *wire.Task) {
		err := work(t)
		if err == nil {
			j.pause = 0
			return
		}
		j.pause = min(max(2*j.pause, firstRetry), maxJobRetry)
		if j.pause == maxJobRetry {
			log.Warnf("cannot %s yet: %v", what, err)
		}
		j.after(env.Jitter(j.pause))
	})
	return j
}

// kick runs the job now, or once more if it is running.
func (j *retryingJob) kick() { j.job.Kick() }

// after kicks the job once d has passed, unless a kick is due already.
func (j *retryingJob) after(d time.Duration) {
	if j.timer == nil {
		j.timer = j.env.After(d, func() {
			j.timer = nil
			j.kick()
		})
	}
}

// active reports whether the job is running or due to run.
func (j *retryingJob) active() bool { return j.timer != nil || j.job.Running() }
