package mirror

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/mirror/internal/index"
	"github.com/waypost/waypost/protocols/status"
)

const (
	// pollPeriod spaces the looks at the members' reports. On a client each costs a copy of them.
	pollPeriod = 4 * time.Second
	// maxLag is how far behind a mirror still counts as up to date.
	maxLag = time.Second
	// stallTime is how long after a stall the reports may be ones that have waited through it.
	stallTime = 10 * time.Second
	// maxQueuedBytes of batches may wait for the disk. Past that they are dropped, and made up for by comparing.
	maxQueuedBytes = 16 << 20
	// commitVersions is about how many of those share a commit.
	commitVersions = 2048
	// maxStrangers bounds the homes that have sent batches and no report.
	maxStrangers = 1024
)

// follower keeps a mirror up to date with the feed of every member.
type follower struct {
	*mirror
	poll, apply *wire.Job
	comparing   wire.Semaphore
	stopHearing func() // nil until it listens

	homes     map[peer.ID]*home
	strangers int
	// heardUntil stands for a home that this run has yet to hear of.
	heardUntil int64
	// blindSince is when the mirror last knew who the members are, or 0 while it does.
	blindSince int64
	staleUntil time.Time

	queue       []arrival
	queuedBytes int
}

// arrival is a batch that has yet to reach the disk.
type arrival struct {
	from  *home
	batch *Batch
	size  int
}

func (f *follower) init(m *mirror) {
	f.mirror, f.homes, f.comparing = m, map[peer.ID]*home{}, wire.Semaphore{Size: compareWidth}
	f.poll, f.apply = m.env.NewJob(f.readReports), m.env.NewJob(f.applyQueue)
	if f.heardUntil = m.note.Running; f.heardUntil == 0 {
		f.heardUntil = m.now()
	}
	f.blindSince = f.heardUntil
	for _, g := range m.note.Silent {
		f.homes[peer.ID(g.Home)] = &home{id: peer.ID(g.Home), standing: silent, heardUntil: g.From, silentSince: g.From}
	}
}

func (f *follower) start() {
	f.every(pollPeriod, f.poll.Kick)
	f.every(savePeriod, f.env.NewJob(f.save).Kick)
	f.poll.Kick()
}

func (f *follower) stalled() { f.staleUntil = f.env.Now().Add(stallTime) }

// listen subscribes to the feed. All that came before is a gap.
func (f *follower) listen(t *wire.Task) (err error) {
	if f.stopHearing, err = f.peers.Topics.Listen(t, feedTopic, f); err != nil {
		return err
	}
	if f.closed {
		f.stopHearing()
		return errClosed
	}
	switch now := f.now(); {
	case f.note.Created == 0:
		f.note.Created, f.heardUntil = now, now
		f.addGap(&Gap{To: now})
	case !f.config.Resumed:
		f.addGap(&Gap{From: f.note.Running, To: now})
	case f.peers.Roster.Size() != 1: // with no other member, nothing was written meanwhile
		f.addGap(&Gap{From: f.note.Running, To: now, Except: []byte(f.env.Self().ID)})
	}
	return nil
}

// readReports finds out who the homes are, and how far each one's feed has got.
func (f *follower) readReports(t *wire.Task) {
	if f.closed || f.stopHearing == nil && f.listen(t) != nil {
		return
	}
	reports, err := f.peers.Status.Members(t)
	standings := map[peer.ID]standing{}
	if err == nil && f.peers.Roster.Summary().Unreachable > 0 {
		absent, failed := f.peers.Roster.Absent(t)
		for _, m := range absent {
			if !m.Alive {
				standings[m.Peer.ID] = silent
				f.homeOf(m.Peer.ID)
			}
		}
		err = failed
	}
	if err != nil {
		if f.blindSince == 0 {
			f.blindSince = f.now() - pollPeriod.Microseconds()
		}
		return
	}
	for _, r := range reports {
		h := f.homeOf(r.Peer.ID)
		if h.peer, standings[h.id] = r.Peer, tooOld; r.Feed != nil {
			standings[h.id] = reporting
			f.notePosition(h, r.Feed)
		}
	}
	f.blindSince, f.strangers = 0, 0
	for _, id := range slices.Sorted(maps.Keys(f.homes)) {
		f.setStanding(f.homes[id], standings[id])
	}
	for _, id := range slices.Sorted(maps.Keys(f.homes)) {
		f.catchUp(f.homes[id])
	}
	f.checkFilled()
	t.Sleep(pollPeriod/16 + time.Duration(len(reports))*time.Millisecond)
}

func (f *follower) homeOf(id peer.ID) *home {
	if f.homes[id] == nil {
		f.homes[id] = &home{id: id, heardUntil: f.heardUntil}
		f.strangers++
	}
	return f.homes[id]
}

// Hear implements [broadcast.Listener].
func (f *follower) Hear(m broadcast.Message) {
	batch := new(Batch)
	if proto.Unmarshal(m.Data, batch) != nil || batch.Position == nil || f.queuedBytes > maxQueuedBytes ||
		f.homes[m.From] == nil && f.strangers >= maxStrangers {
		return
	}
	h := f.homeOf(m.From)
	if h.lastSign = f.env.Now(); h.standing != reporting {
		f.poll.Kick()
	}
	f.notePosition(h, batch.Position)
	if len(batch.Written) > 0 {
		h.received(batch.Position)
	}
	if len(batch.Written)+len(batch.Lost) > 0 {
		f.queue, f.queuedBytes = append(f.queue, arrival{h, batch, len(m.Data)}), f.queuedBytes+len(m.Data)
		f.apply.Kick()
	}
	f.catchUp(h)
}

// Miss implements [broadcast.Listener]. The homes' positions show what was missed.
func (*follower) Miss(int) {}

// notePosition takes in a position from a report, a batch or a reply, in any order.
func (f *follower) notePosition(h *home, p *status.FeedPosition) {
	if p.Epoch > h.epoch {
		// Nobody can say any more whether its last run had batches that this mirror has missed.
		if h.epoch != 0 || h.standing == silent {
			f.addGap(h.tail(f.now()))
		}
		h.restart(p.Epoch)
	}
	h.reached(p, f.env.Now())
}

func (f *follower) applyQueue(t *wire.Task) {
	for len(f.queue) > 0 {
		var versions []*Version
		count := 0
		for ; count < len(f.queue) && len(versions) < commitVersions; count++ {
			versions = append(append(versions, f.queue[count].batch.Written...), f.queue[count].batch.Lost...)
		}
		// The renewal of a record that has yet to be fetched is no news either.
		filled := f.note.Filled
		err := f.add(t, versions, func(r storage.Row) bool { return !filled && r.Since() != r.Head.Version })
		for _, a := range f.queue[:count] {
			if f.queuedBytes -= a.size; err != nil {
				f.addGap(&Gap{Home: []byte(a.from.id), From: a.began(), To: f.now()})
				a.from.compareAgain(f.env.Now())
			}
		}
		f.queue = slices.Delete(f.queue, 0, count)
	}
}

// began returns about when the batch's first version was acknowledged.
func (a arrival) began() int64 { return a.batch.Position.TimeUs - batchPause.Microseconds() }

// checkFilled notes when the mirror has first caught up. Records whose home is too old to be
// followed are not waited for.
func (f *follower) checkFilled() {
	if f.note.Filled || f.blindSince != 0 {
		return
	}
	var covered []overlays.Range
	for _, h := range f.homes {
		switch {
		case h.standing == tooOld:
			covered = append(covered, overlays.Everything())
		case h.standing == reporting && h.compared.IsZero():
			return
		case h.standing == reporting:
			covered = append(covered, h.ranges...)
		}
	}
	if f.note.Filled = len(overlays.SetOf(covered...).Complement()) == 0; f.note.Filled {
		f.changed.Raise()
		f.onFilled()
		f.backfill.soon()
		f.env.Go(f.save)
	}
}

// openGaps returns the times since which the mirror may be missing changes. Without unreachable, it
// leaves out the homes that it cannot reach.
func (f *follower) openGaps(unreachable bool) (gaps []*Gap) {
	open := func(id peer.ID, from int64) { gaps = append(gaps, &Gap{Home: []byte(id), From: from, To: index.Never}) }
	now := f.env.Now()
	switch {
	case !f.note.Filled:
		open("", min(f.heardUntil, f.now()-1))
	case f.blindSince != 0:
		open("", f.blindSince)
	case now.Before(f.staleUntil):
		open("", f.now()-(stallTime-f.staleUntil.Sub(now)+maxLag).Microseconds())
	case len(f.queue) > 0 && f.now()-f.queue[0].began() > maxLag.Microseconds():
		open("", f.queue[0].began())
	}
	for id, h := range f.homes {
		if h.standing == silent && unreachable || h.standing == tooOld || h.standing == reporting && h.behindFor(now) > maxLag {
			open(id, h.heardUntil)
		}
	}
	return gaps
}

// heardFromAllUntil returns a time up to which the mirror has every home's batches, or has noted a gap.
func (f *follower) heardFromAllUntil() int64 {
	until := f.now() - f.lag(true).Microseconds()
	for _, h := range f.homes {
		until = min(until, h.heardUntil)
	}
	return until
}

// lag returns for how long the mirror may have been missing changes, or 0 if it is up to date.
func (f *follower) lag(unreachable bool) (lag time.Duration) {
	for _, g := range f.openGaps(unreachable) {
		lag = max(lag, time.Duration(f.now()-g.From)*time.Microsecond, time.Millisecond)
	}
	return lag
}

// noteProgress says in a note what the next run will not have heard.
func (f *follower) noteProgress(note *Note) {
	if note.Silent = nil; f.blindSince == 0 {
		note.Running = f.now()
	}
	if len(f.queue) > 0 {
		note.Running = min(note.Running, f.queue[0].began())
	}
	for _, id := range slices.Sorted(maps.Keys(f.homes)) {
		if h := f.homes[id]; (h.standing == silent || h.standing == tooOld || h.batches < h.latestBatch) && len(note.Silent) < maxGaps {
			note.Silent = append(note.Silent, &Gap{Home: []byte(id), From: h.heardUntil})
		}
	}
}
