package gnls

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxGroup bounds the edits in one commit, and so its memory.
	maxGroup = 2048
	// settleDelay is how long a paid debt waits to share a commit or a message
	// with something that is urgent. A crash meanwhile only has it paid twice.
	settleDelay = 500 * time.Millisecond
	sweepPeriod = 10 * time.Minute

	// Scans run maxScans at a time, so that they leave a core for the rest.
	maxScans        = 2
	maxWaitingScans = 1024
)

// ledger is the store as the owner of the protocol state uses it. Edits are
// applied in order, beside the owner, and those that wait share a commit.
type ledger struct {
	env   *wire.Env
	store store.Store
	live  int // copies that are not tombstones

	queue      []edit
	committing bool
	lazy       wire.Timer
	settling   map[mark]places // debts paid, and not yet struck off on disk

	scans        int
	waitingScans []func()
}

type edit struct {
	apply func(*txn) error // runs beside the owner
	done  func(error)
}

// errUnchanged rolls back a group that wrote nothing, which saves a sync.
var errUnchanged = errors.New("nothing to commit")

func newLedger(env *wire.Env, st store.Store) *ledger {
	l := &ledger{env: env, store: st, settling: map[mark]places{}}
	l.submit(func(tx *txn) error { return tx.count() }, func(err error) {
		if err != nil {
			log.Errorf("count the stored copies: %v", err)
		}
	})
	return l
}

func (l *ledger) view() view { return view{l.store, l.env.Now().UnixMilli()} }

// entry reads one slot, with paid debts struck off.
func (l *ledger) entry(s slot) (entry, bool, error) {
	e, found, err := l.view().entry(s)
	if len(e.owed) > 0 {
		e.owed = e.owed.without(l.settling[e.mark()])
	}
	return e, found, err
}

// read runs a long read beside the owner.
func (l *ledger) read(t *wire.Task, read func(view) error) (err error) {
	switch {
	case l.scans < maxScans:
		l.scans++
	case len(l.waitingScans) < maxWaitingScans:
		t.Wait(func(wake func()) { l.waitingScans = append(l.waitingScans, wake) })
	default:
		return fmt.Errorf("%w: %d scans of the store are waiting", wire.ErrBusy, maxWaitingScans)
	}
	v := l.view()
	t.Work(func() { err = read(v) })
	if len(l.waitingScans) == 0 {
		l.scans--
		return err
	}
	l.waitingScans[0]()
	l.waitingScans = l.waitingScans[1:]
	return err
}

// update applies an edit and waits until it, and all before it, are on disk.
func (l *ledger) update(t *wire.Task, apply func(*txn) error) (err error) {
	t.Wait(func(wake func()) { l.submit(apply, func(e error) { err = e; wake() }) })
	return err
}

func (l *ledger) submit(apply func(*txn) error, done func(error)) {
	l.queue = append(l.queue, edit{apply, done})
	l.flush()
}

// merge stores entries, and says for each what that brought to light.
func (l *ledger) merge(entries []entry, done func([]outcome, error)) {
	outcomes := make([]outcome, len(entries))
	l.submit(func(tx *txn) (err error) {
		for i := 0; i < len(entries) && err == nil; i++ {
			outcomes[i], err = tx.merge(entries[i])
		}
		return err
	}, func(err error) { done(outcomes, err) })
}

func (l *ledger) mergeAll(t *wire.Task, entries []entry) (outcomes []outcome, err error) {
	t.Wait(func(wake func()) {
		l.merge(entries, func(o []outcome, e error) { outcomes, err = o, e; wake() })
	})
	return outcomes, err
}

// settle strikes places off what a version owes.
func (l *ledger) settle(m mark, told places) {
	l.settling[m] = told.with(l.settling[m])
	l.queue = append(l.queue, edit{func(tx *txn) error { return tx.settle(m, told) }, func(error) { delete(l.settling, m) }})
	if l.lazy == nil {
		l.lazy = l.env.After(settleDelay, func() {
			l.lazy = nil
			l.flush()
		})
	}
}

func (l *ledger) flush() {
	if !l.committing && len(l.queue) > 0 {
		l.committing = true
		l.env.Later(l.commit)
	}
}

func (l *ledger) commit() {
	size := min(len(l.queue), maxGroup)
	group := l.queue[:size:size]
	if l.queue = l.queue[size:]; len(l.queue) == 0 {
		l.queue = nil
	}
	tx := &txn{view: l.view()}
	var err error
	l.env.Work(func() { err = tx.run(l.store, group) }, func() {
		if err == nil {
			l.live += tx.live
		} else {
			// Trying again would not help a full or damaged store.
			err = wire.Refuse(fmt.Sprintf("node %s cannot store records: %v", l.env.Self(), err))
		}
		l.committing = false
		l.flush()
		for _, e := range group {
			e.done(err)
		}
	})
}

// sweep deletes the copies that are past their keep time.
func (l *ledger) sweep(t *wire.Task) {
	err := pages(func(from slot) (next []byte, err error) {
		var ended []mark
		err = l.read(t, func(v view) error {
			next, err = view{v.Reader, math.MinInt64}.scan(everywhere(), from, func(r row) (bool, error) {
				if r.keep <= v.now {
					ended = append(ended, r.mark)
				}
				return len(ended) == maxMarks, nil
			})
			return err
		})
		if err != nil || len(ended) == 0 {
			return next, err
		}
		return next, l.update(t, func(tx *txn) error {
			return tx.remove(ended, func(r row) bool { return r.keep <= tx.now })
		})
	})
	if err != nil {
		log.Warnf("delete expired records: %v", err)
	}
}

// pages calls page from the first slot on, until it names no next one. Since
// that may be a peer's word, it must move forward.
func pages(page func(from slot) (next []byte, err error)) error { return pagesFrom(slot{}, page) }

func pagesFrom(from slot, page func(from slot) (next []byte, err error)) error {
	for {
		next, err := page(from)
		if err != nil || len(next) == 0 {
			return err
		}
		if len(next) != slotLen || slot(next).compare(from) <= 0 {
			return errMalformed
		}
		from = slot(next)
	}
}
