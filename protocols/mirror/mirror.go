package mirror

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
)

const (
	// savePeriod spaces the commits of an idle mirror. It bounds how late the count of records follows
	// an expiry, and how much too early a gap begins after a crash.
	savePeriod = 10 * time.Second
	// Long reads run maxScans at a time, so that they leave a core for other work.
	maxScans = 2
	// sortTime is how long after its write a change is held back from watchers, so that those from
	// different homes come in order. Raising it orders more of them, and delays all.
	sortTime = 400 * time.Millisecond
)

var errClosed = errors.New("the mirror is closed")

// mirror is one copy of every record. Only [mirror.commit] writes to it.
type mirror struct {
	*Service
	index    index.Index
	history  time.Duration
	maxBytes int64

	totals index.Totals
	note   *Note // its gaps may be ahead of the disk's
	// unreadable is set if the totals and the note could not be read. Nothing may then be written.
	unreadable, fault error
	closed            bool

	writer, scans wire.Semaphore
	// Watchers may have read the timeline up to readUntil, so every change gets a later time. While
	// a commit is under way it stands still.
	readUntil   int64
	watchedFrom int64 // where the latest watcher began, which may be after that
	lastCommit  time.Time
	committing  bool
	changed     wire.Signal // raised after each commit and each comparison

	follower follower
	backfill backfill
}

func newMirror(s *Service, st store.Store, history time.Duration, maxBytes int64) *mirror {
	m := &mirror{
		Service: s, index: index.Index{Store: st}, history: history, maxBytes: maxBytes, note: new(Note),
		writer: wire.Semaphore{Size: 1}, scans: wire.Semaphore{Size: maxScans},
	}
	totals, note, err := m.index.Load()
	if m.totals = totals; err != nil || proto.Unmarshal(note, m.note) != nil {
		m.unreadable = cmp.Or(err, store.ErrDamaged)
	}
	m.fault, m.backfill.mirror = m.unreadable, m
	m.follower.init(m)
	return m
}

// every is [wire.Env.Every] until the mirror is closed.
func (m *mirror) every(period time.Duration, fn func()) {
	m.env.After(m.env.Jitter(period), func() {
		if !m.closed {
			fn()
			m.every(period, fn)
		}
	})
}

func (m *mirror) commit(t *wire.Task, apply func(*index.Tx)) error {
	m.writer.Acquire(t)
	defer m.writer.Release()
	if m.closed || m.unreadable != nil {
		return cmp.Or(m.unreadable, errClosed)
	}
	totals, settled, now := m.totals, m.settled(), m.now()
	var err error
	m.committing = true
	t.Work(func() { totals, err = m.index.Write(totals, settled, now, apply) })
	m.totals, m.fault, m.committing, m.lastCommit = totals, err, false, m.env.Now()
	m.changed.Raise()
	return err
}

// settled returns a time up to which the timeline gets no new change.
func (m *mirror) settled() int64 {
	if !m.committing {
		m.readUntil = max(m.readUntil, m.totals.Clock, m.watchedFrom, m.now()-sortTime.Microseconds())
	}
	return m.readUntil
}

// add checks some versions, and takes in those that are genuine. Backdate says of one from before the
// mirror was made that it is no news. It runs off the event loop.
func (m *mirror) add(t *wire.Task, versions []*Version, backdate func(storage.Row) bool) error {
	o, created := m.opener(wire.Peer{}), m.note.Created
	var arrivals []index.Arrival
	t.Work(func() {
		for _, v := range versions {
			if r, ok := o.open(v); ok {
				arrivals = append(arrivals, index.Arrival{Row: r, Backdated: int64(r.Since()) < created && backdate(r), Met: min(max(v.Met, 0), o.now.UnixMicro())})
			}
		}
	})
	if len(arrivals) == 0 {
		return nil
	}
	var lacking []*signed.Lineage_Ancestor
	err := m.commit(t, func(w *index.Tx) {
		for _, a := range arrivals {
			w.Add(a)
		}
		lacking = w.Lacking
	})
	for _, parent := range lacking {
		m.confirm(parent)
	}
	return err
}

// save writes the note, and drops the history that is too old or too much.
func (m *mirror) save(t *wire.Task) {
	if m.note.Created == 0 {
		return // it has yet to listen
	}
	m.note.Gaps = normalize(m.note.Gaps, m.totals.Horizon)
	m.follower.noteProgress(m.note)
	note, err := proto.Marshal(m.note)
	before := m.now() - m.history.Microseconds()
	for more := true; more && err == nil; {
		err = m.commit(t, func(w *index.Tx) {
			w.SaveNote(note)
			more = w.Trim(before, m.maxBytes)
		})
	}
}

// scan runs a long read off the event loop, when its turn comes.
func (m *mirror) scan(t *wire.Task, read func() error) error {
	m.scans.Acquire(t)
	defer m.scans.Release()
	return m.read(t, read)
}

func (m *mirror) read(t *wire.Task, read func() error) (err error) {
	if m.closed {
		return errClosed
	}
	if t.Work(func() { err = read() }); err != nil {
		return fmt.Errorf("read the mirror of node %s: %w", m.env.Self(), err)
	}
	return nil
}
