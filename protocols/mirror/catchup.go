package mirror

import (
	"bytes"
	"cmp"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/internal/storage"
)

const (
	// compareWidth is how many homes a mirror compares with at a time.
	compareWidth = 4
	// lateTime is how long a batch may take, since a broadcast first waits for a dead node and then goes around it.
	lateTime = 8 * time.Second
	// recomparePeriod mends whatever no position has shown.
	recomparePeriod = 6 * time.Hour
	// unlistedTime is how long a home may send batches before its first report, and how long after
	// its last the roster may take to call it unreachable.
	unlistedTime = 30 * time.Second
	retryPause   = time.Second
	repairWidth  = 16
)

// setStanding follows a home in and out of the reports.
func (f *follower) setStanding(h *home, to standing) {
	from, now := h.standing, f.env.Now()
	if h.standing = to; from == tooOld && to != tooOld {
		f.addGap(&Gap{Home: []byte(h.id), From: h.heardUntil, To: f.now()})
	}
	if to == silent && from != silent {
		h.silentSince = h.heardUntil
	} else if from == silent && to != silent {
		f.noteApart(h)
	}
	if from == reporting {
		h.lastSign = now
	}
	gone := to == unlisted && now.Sub(h.lastSign) > unlistedTime
	switch {
	case to == reporting && from != reporting:
		h.compareAgain(now)
	case gone:
		delete(f.homes, h.id)
		if from == silent || h.batches < h.latestBatch {
			f.addGap(h.tail(f.now()))
		}
	case to == unlisted:
		f.strangers++
	}
	// The mirror may have versions from it that the next owners of its ranges lack.
	if from == reporting && to != reporting || gone && from == unlisted {
		for _, other := range f.homes {
			if len(h.ranges) == 0 || len(other.ranges.Intersect(h.ranges)) > 0 {
				other.compareAgain(now)
			}
		}
	}
}

// catchUp starts a comparison with a home, if one is due.
func (f *follower) catchUp(h *home) {
	now := f.env.Now()
	due := h.outdated() || h.behindFor(now) > lateTime || now.Sub(h.compared) > recomparePeriod
	if !due || h.standing != reporting || h.comparing || f.closed {
		return
	}
	h.comparing = true
	f.env.Go(func(t *wire.Task) {
		t.Sleep(h.pauseUntil.Sub(now))
		f.comparing.Acquire(t)
		began := f.env.Now()
		err := f.compare(t, h)
		f.comparing.Release()
		// A home that keeps changing takes no more than half of the mirror's time.
		if h.comparing, h.pauseUntil = false, f.env.Now().Add(min(f.env.Now().Sub(began), lateTime)); err != nil {
			log.Infof("cannot compare with %s yet: %v", h.id, err)
			h.pauseUntil = f.env.Now().Add(retryPause)
		}
		f.checkFilled()
		f.changed.Raise()
		f.catchUp(h)
	})
}

// compare brings the mirror up to the position that a home is at when it begins.
func (f *follower) compare(t *wire.Task, h *home) error {
	if h.standing != reporting || f.closed {
		return nil
	}
	began := f.env.Now()
	at, err := positionMethod.Call(t, f.env, h.peer, &wire.Empty{})
	within, okHomes := overlays.SetFrom(at.GetHomes())
	authoritative, okAuthoritative := overlays.SetFrom(at.GetAuthoritative())
	if err != nil || !okHomes || !okAuthoritative || at.Position == nil {
		return cmp.Or(err, errMalformed)
	}
	f.notePosition(h, at.Position)
	h.recompare = false
	now := f.now()
	list := func(from []byte) ([][]byte, []byte, error) {
		start, _ := storage.Cursor(from)
		return f.index.Versions(within, start, now, pageItems)
	}
	err = latestVersions.run(t, f.mirror, h.peer, &CompareRequest{Spans: at.Homes}, list, func(t *wire.Task, d difference) error {
		if err := latestVersions.fetch(t, f.mirror, h.peer, d.theirs, !f.note.Filled); err != nil {
			return err
		}
		return f.repair(t, d, authoritative)
	})
	if err != nil || h.recompare || at.Position.Epoch != h.epoch {
		return cmp.Or(err, wire.ErrBusy)
	}
	// The gap lasts until now, since a version that was missed may have held a key until a moment ago.
	if from := max(h.heardUntil, at.Started); h.batches < at.Position.Batches && at.LastBatch >= from {
		f.addGap(&Gap{Home: []byte(h.id), From: from, To: f.now()})
	}
	h.skipTo(at.Position.Batches)
	h.lacking = false
	h.generation, h.compared, h.ranges, h.behindSince = at.Position.Generation, began, within, time.Time{}
	h.reached(at.Position, f.env.Now())
	return nil
}

// repair hands a home the versions that it should have and lacks. One that is not authoritative
// may get them from members that are cut off, and the mirror answers for those meanwhile.
func (f *follower) repair(t *wire.Task, d difference, authoritative overlays.Set) (failed error) {
	if f.mirror != f.own {
		return nil
	}
	theirs := map[storage.Key][]byte{}
	for _, item := range d.theirs {
		theirs[storage.Key(item)] = item
	}
	t.Each(len(d.mine), repairWidth, func(t *wire.Task, i int) {
		record := storage.Key(d.mine[i])
		if failed != nil || !authoritative.Contains(record.Place()) || bytes.Compare(theirs[record], d.mine[i]) > 0 {
			return
		}
		if r, ok := f.Latest(t, record); ok {
			err := f.gnls.Repair(t, r)
			failed = cmp.Or(failed, err)
		}
	})
	return failed
}
