package mirror

import (
	"cmp"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
)

// A scratch mirror's history only has to outlast a slow watcher.
const (
	scratchHistory  = time.Hour
	maxScratchBytes = 64 << 20
)

// scratch is the mirror that a node keeps for its watchers while it can reach no other. It takes all
// records to know which one a removal has removed, and when one expires. Nobody else is told of it.
type scratch struct {
	mirror  *mirror // nil while there is none
	discard func()
	lock    wire.Semaphore // held while it is opened or discarded
}

// openScratch returns the scratch mirror once it is filled.
func (s *Service) openScratch(t *wire.Task) (m *mirror, err error) {
	s.scratch.lock.Acquire(t)
	if s.scratch.mirror == nil && s.watchers > 0 {
		var st store.Store
		var discard func()
		if t.Work(func() { st, discard, err = s.config.Scratch() }); err == nil {
			s.scratch.mirror, s.scratch.discard = newMirror(s, st, scratchHistory, maxScratchBytes), discard
			s.scratch.mirror.follower.start()
		}
	}
	s.scratch.lock.Release()
	if m = s.scratch.mirror; m == nil {
		return nil, fmt.Errorf("there is no mirror to watch, and this node cannot make one: %w", cmp.Or(err, errClosed))
	}
	for !m.note.Filled && !m.closed && m.fault == nil {
		m.changed.Wait(t, fillWait)
	}
	return m, m.fault
}

// BeginWatch counts a watcher until [Service.EndWatch].
func (s *Service) BeginWatch() { s.watchers++ }

// EndWatch says that a watcher has gone. With the last, the scratch mirror goes too.
func (s *Service) EndWatch() {
	s.watchers--
	s.env.Go(func(t *wire.Task) {
		s.scratch.lock.Acquire(t)
		defer s.scratch.lock.Release()
		m := s.scratch.mirror
		if m == nil || s.watchers > 0 {
			return
		}
		if s.scratch.mirror, m.closed = nil, true; m.follower.stopHearing != nil {
			m.follower.stopHearing()
		}
		m.changed.Raise()
		t.Work(s.scratch.discard)
	})
}
