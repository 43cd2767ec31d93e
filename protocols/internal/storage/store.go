// Package storage keeps one node's rows: its copies of records, its tombstones, and
// their pending updates. It knows nothing of other nodes.
//
// Only the event loop calls a [Store]. A method that takes a task runs off the loop,
// and pauses the task. The others stay on the loop, and read one row, or one page at one place.
package storage

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

var log = logging.Logger("waypost/gnls")

const (
	// PageBytes of rows fill one message. It is small because a large frame delays all others on its stream.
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
	// HomeMerged, if set, hears of each row that has been merged at its record's home.
	HomeMerged func(Row, Outcome)

	env    *wire.Env
	tables store.Store
	live   int // rows that are not tombstones
	scans  wire.Semaphore
	// diskFailed may be nil. See gnls.Config.DiskFailed.
	diskFailed func() bool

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
func New(env *wire.Env, tables store.Store, diskFailed func() bool) *Store {
	s := &Store{env: env, tables: tables, diskFailed: diskFailed, scans: wire.Semaphore{Size: maxScans}, cleared: map[Version]Places{}}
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

func (s *Store) view() view { return view{s.tables, s.env.NetworkTime().UnixMilli()} }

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
			err = s.explain(err)
		}
		s.committing = false
		s.startCommit()
		for _, e := range group {
			e.done(err)
		}
	})
}

// explain returns the error for a failed commit. Trying again helps only if this node steps aside.
func (s *Store) explain(cause error) error {
	text := fmt.Sprintf("node %s cannot store records: %v", s.env.Self(), cause)
	if (errors.Is(cause, store.ErrFull) || errors.Is(cause, store.ErrGone)) && s.diskFailed != nil && s.diskFailed() {
		return errors.New(text)
	}
	return wire.Refuse(text)
}

// Merge stores rows, each merged with the one that is there, and waits until they are on disk.
func (s *Store) Merge(t *wire.Task, rows ...Row) ([]Outcome, error) {
	if len(rows) == 0 {
		return nil, nil
	}
	outcomes := make([]Outcome, len(rows))
	err := s.update(t, func(tx *txn) (err error) {
		for i := 0; i < len(rows) && err == nil; i++ {
			outcomes[i], err = tx.merge(rows[i])
		}
		return err
	})
	for i, r := range rows {
		if err == nil && r.IsHome() && s.HomeMerged != nil {
			s.HomeMerged(r, outcomes[i])
		}
	}
	return outcomes, err
}

// MarkUnverified makes rows [Row.Unverified].
func (s *Store) MarkUnverified(t *wire.Task, keys []Key) error {
	return s.update(t, func(tx *txn) error {
		for _, k := range keys {
			r, found, err := tx.row(k)
			if found {
				err = tx.setPending(k, r.Pending, r.Unverified().Pending)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// ClearPending notes that some places have been sent a version. Reads see that at once,
// and the disk within [ClearDelay].
func (s *Store) ClearPending(v Version, sent Places) {
	s.cleared[v] = sent.With(s.cleared[v]...)
	s.queue = append(s.queue, edit{func(tx *txn) error { return tx.clearPending(v, sent) }, func(error) { delete(s.cleared, v) }})
	if s.clearTimer == nil {
		s.clearTimer = s.env.After(ClearDelay, func() {
			s.clearTimer = nil
			s.startCommit()
		})
	}
}

// Delete deletes the rows that still hold the given versions.
func (s *Store) Delete(t *wire.Task, versions []Version) error {
	return s.update(t, func(tx *txn) error { return tx.deleteIf(versions, func(Header) bool { return true }) })
}

// sweep deletes the rows that are past their keep time.
func (s *Store) sweep(t *wire.Task) {
	err := Pages(Key{}, func(from Key) (next []byte, err error) {
		var expired []Version
		err = s.read(t, func(v view) error {
			next, err = view{v.Reader, math.MinInt64}.scan(overlays.Set{overlays.Everything()}, from, func(h Header) (bool, error) {
				if h.keep <= v.now {
					expired = append(expired, h.Version)
				}
				return len(expired) == MaxList, nil
			})
			return err
		})
		if err != nil || len(expired) == 0 {
			return next, err
		}
		return next, s.update(t, func(tx *txn) error { return tx.deleteIf(expired, func(h Header) bool { return h.keep <= tx.now }) })
	})
	if err != nil {
		log.Warnf("delete expired records: %v", err)
	}
}

// txn is the edits of one commit. It runs off the event loop.
type txn struct {
	view
	tx    store.Tx
	wrote bool
	live  int // the change in the number of live rows
}

func (t *txn) run(tx store.Tx, group []edit) error {
	t.Reader, t.tx = tx, tx
	for _, e := range group {
		if err := e.apply(t); err != nil {
			return err
		}
	}
	if !t.wrote {
		return errUnchanged
	}
	return nil
}

func (t *txn) merge(in Row) (Outcome, error) {
	stored, found, err := t.header(in.Key())
	if found && stored.keep <= t.now {
		found, err = false, t.delete(stored)
	}
	switch {
	case err != nil || !found && in.Keep <= t.now:
		return Outcome{}, err
	case !found:
		return Outcome{Changed: true, Pending: len(in.Pending) > 0}, errors.Join(t.put(in), t.setPending(in.Key(), nil, in.Pending))
	}
	old, err := t.rowOf(stored)
	if err != nil {
		return Outcome{}, err
	}
	merged := old.Merge(in)
	out := Outcome{
		Changed: merged.Stamp != old.Stamp || merged.Keep != old.Keep || len(merged.Spare) != len(old.Spare),
		Pending: len(merged.Pending) > 0,
	}
	switch order := in.Stamp.Compare(old.Stamp); {
	case order < 0:
		out.Newer = &old
	case order > 0:
		out.Dropped = old.Targets().Without(in.Targets()...)
	}
	if lower := slices.MinFunc([]Row{old, in}, func(a, b Row) int { return a.Stamp.Compare(b.Stamp) }); in.IsHome() && merged.Overwrites(lower) {
		out.Lost = &lower
	}
	if out.Changed {
		t.uncount(stored)
		err = t.put(merged)
	}
	return out, errors.Join(err, t.setPending(in.Key(), old.Pending, merged.Pending))
}

func (t *txn) put(r Row) error {
	value, err := r.encode()
	if err != nil {
		return err
	}
	if r.Live() {
		t.live++
	}
	t.wrote = true
	k := r.Key()
	return t.tx.Put(store.Copies, k[:], value)
}

func (t *txn) setPending(k Key, was, pending Places) error {
	if slices.Equal(was, pending) {
		return nil
	}
	t.wrote = true
	if len(pending) == 0 {
		return t.tx.Delete(store.Pending, k[:])
	}
	return t.tx.Put(store.Pending, k[:], pending.Pack())
}

func (t *txn) clearPending(v Version, sent Places) error {
	pending, err := t.pending(v.Key)
	if len(pending) == 0 {
		return err
	}
	if h, found, err := t.header(v.Key); err != nil || found && h.Stamp != v.Stamp {
		return err
	}
	return t.setPending(v.Key, pending, pending.Without(sent...))
}

func (t *txn) deleteIf(versions []Version, test func(Header) bool) error {
	for _, v := range versions {
		h, found, err := t.header(v.Key)
		if found && h.Stamp == v.Stamp && test(h) {
			err = t.delete(h)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *txn) delete(h Header) error {
	t.wrote = true
	t.uncount(h)
	return errors.Join(t.tx.Delete(store.Copies, h.Key[:]), t.tx.Delete(store.Pending, h.Key[:]))
}

func (t *txn) uncount(h Header) {
	if h.Live() {
		t.live--
	}
}

// countLive counts the live rows that were there when the node started.
func (t *txn) countLive() error {
	return t.Scan(store.Copies, nil, nil, func(_, value []byte) bool {
		if len(value) > 0 && value[0]&flagLive != 0 {
			t.live++
		}
		return true
	})
}
