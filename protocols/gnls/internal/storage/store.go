// Package storage keeps one node's rows: its copies of records, its tombstones, and
// their pending updates. It knows nothing of other nodes.
//
// Only the event loop calls a [Store]. A method that takes a task runs off the loop,
// and pauses the task. The others read a few rows at once.
package storage

import (
	"errors"
	"fmt"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
)

var log = logging.Logger("waypost/gnls")

const (
	// PageBytes of rows fill one message. It is small because nothing overtakes a frame.
	PageBytes = 128 << 10
	// ClearDelay is how long the clearing of a pending update waits to share a commit or
	// a message with something urgent. After a crash meanwhile, the update is sent twice.
	ClearDelay = 500 * time.Millisecond

	// maxGroup bounds the edits in one commit, and so its memory.
	maxGroup    = 2048
	sweepPeriod = 10 * time.Minute
)

// Store is a node's rows. It applies edits in order, and those that wait share a commit.
type Store struct {
	env    *wire.Env
	tables store.Store
	live   int // rows that are not tombstones
	scans  wire.Semaphore

	queue      []edit
	committing bool
	clearTimer wire.Timer
	cleared    map[Version]Places // updates that are no longer pending, though the disk says so
}

type edit struct {
	apply func(*txn) error // runs off the event loop
	done  func(error)
}

// New keeps rows in a node's tables.
func New(env *wire.Env, tables store.Store) *Store {
	s := &Store{env: env, tables: tables, scans: wire.Semaphore{Size: maxScans}, cleared: map[Version]Places{}}
	s.submit((*txn).countLive, func(err error) {
		if err != nil {
			log.Errorf("count the stored copies: %v", err)
		}
	})
	env.Every(sweepPeriod, env.NewJob(s.sweep).Kick)
	return s
}

// Live counts the rows that are not tombstones.
func (s *Store) Live() int { return s.live }

// Flush waits until every edit so far is on disk.
func (s *Store) Flush(t *wire.Task) error {
	if !s.committing {
		return nil
	}
	return s.update(t, func(*txn) error { return nil })
}

func (s *Store) view() view { return view{s.tables, s.env.Now().UnixMilli()} }

func (s *Store) update(t *wire.Task, apply func(*txn) error) (err error) {
	t.Wait(func(wake func()) { s.submit(apply, func(e error) { err = e; wake() }) })
	return err
}

func (s *Store) submit(apply func(*txn) error, done func(error)) {
	s.queue = append(s.queue, edit{apply, done})
	s.startCommit()
}

func (s *Store) startCommit() {
	if !s.committing && len(s.queue) > 0 {
		s.committing = true
		s.env.Later(s.commit)
	}
}

// errUnchanged rolls back a group that wrote nothing, which saves a sync.
var errUnchanged = errors.New("nothing to commit")

func (s *Store) commit() {
	size := min(len(s.queue), maxGroup)
	group := s.queue[:size:size]
	if s.queue = s.queue[size:]; len(s.queue) == 0 {
		s.queue = nil
	}
	tx := &txn{view: s.view()}
	var err error
	s.env.Work(func() { err = s.tables.Update(func(on store.Tx) error { return tx.run(on, group) }) }, func() {
		if err == nil || errors.Is(err, errUnchanged) {
			s.live, err = s.live+tx.live, nil
		} else {
			// Trying again would not help a full or damaged store.
			err = wire.Refuse(fmt.Sprintf("node %s cannot store records: %v", s.env.Self(), err))
		}
		s.committing = false
		s.startCommit()
		for _, e := range group {
			e.done(err)
		}
	})
}
