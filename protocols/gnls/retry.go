package gnls

import (
	"errors"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	firstRetry = 50 * time.Millisecond
	maxRetry   = time.Second
	// retryTimeout is how long an operation is tried again while nodes are busy or ranges
	// change hands. It counts from the first failure, which may itself have waited for dead nodes.
	retryTimeout = 30 * time.Second
)

var errNoGateway = errors.New("this node has stepped aside, and has lost touch with every member")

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

// retry is for a user's operation. A node that has stepped aside may be between two
// members to send through, and then the next try can succeed.
func (n *node) retry(t *wire.Task, try func() error) error {
	return retry(t, n.env, func() error {
		if err := try(); !n.hasLeft || !errors.Is(err, overlays.ErrNotJoined) {
			return err
		}
		return errNoGateway
	})
}

// newJob returns background work that is retried for as long as it fails.
func (n *node) newJob(what string, work func(*wire.Task) error) *wire.RetryingJob {
	return n.env.NewRetryingJob(work, func(err error) { log.Warnf("cannot %s yet: %v", what, err) })
}
