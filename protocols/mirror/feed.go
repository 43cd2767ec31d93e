package mirror

import (
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/internal/storage"
	"github.com/waypost/waypost/protocols/status"
)

const (
	// A home sends a version at once if it has been idle, and otherwise a batch each batchPause. In
	// a larger network it pauses for pausePerMember each, so that all together send 200 a second.
	batchPause     = 100 * time.Millisecond
	pausePerMember = 5 * time.Millisecond
	maxBatchBytes  = 512 << 10
	// maxFeedBytes may wait or be on their way. Past that a version is not sent, and mirrors compare.
	maxFeedBytes = 8 << 20
	// changeDelay gathers the changes of a takeover or a heal, since each generation costs every mirror a comparison.
	changeDelay = 500 * time.Millisecond
	// wantedTime is how long a mirror's call counts as a wish for the feed. By then its report has said so.
	wantedTime   = 30 * time.Second
	listenPeriod = time.Second
	// A lost edit comes to light in the middle of a heal, when a broadcast may reach only one side.
	// So it is sent lostSends times, lostPause apart. Up to maxLostBytes of them wait for a listener.
	lostSends    = 4
	lostPause    = 7 * time.Second
	maxLostBytes = 4 << 20
)

// feed is a home's side: it tells mirrors of the records whose home this node is.
type feed struct {
	s   *Service
	job *wire.Job

	epoch, batches, generation uint64
	started, lastBatch         int64

	queue       []queued
	bytes       int // in the queue and on their way
	changeTimer wire.Timer
	announce    bool // the generation has risen since the last batch
	wantedUntil time.Time
	reported    bool // what the last report said of listeners

	lost      []*lostEdit
	lostBytes int
	lostJob   *wire.RetryingJob
}

type queued struct {
	storage.Row
	at int64
}

type lostEdit struct {
	storage.Row
	sends int
}

func (f *feed) start(s *Service) {
	f.s, f.job, f.lostJob = s, s.env.NewJob(f.run), s.env.NewRetryingJob(f.sendLost, nil)
	f.epoch, f.started = s.env.Self().Contact().GetEpoch(), s.now()
}

func (f *feed) position() *status.FeedPosition {
	p := &status.FeedPosition{Epoch: f.epoch, Batches: f.batches, Generation: f.generation, TimeUs: f.s.now()}
	if len(f.queue) > 0 {
		p.TimeUs = f.queue[0].at
	}
	return p
}

func (f *feed) listens() bool {
	return f.s.own != nil || f.s.joined() && f.s.peers.Topics.Heard(feedTopic)
}

func (f *feed) reportListeners() {
	if f.listens() != f.reported {
		f.reported = !f.reported
		f.s.peers.Status.Changed()
	}
}

func (f *feed) wanted() bool {
	return f.s.joined() && (f.listens() || f.s.peers.Roster.FeedWanted() || f.s.env.Now().Before(f.wantedUntil))
}

// Written implements [gnls.Mirrors]. A version that is not sent still takes a number, so that a
// mirror which was out of touch knows that it has missed something.
func (s *Service) Written(r storage.Row) {
	f := &s.feed
	if s.joined() && !f.wanted() || f.bytes > maxFeedBytes {
		f.batches, f.lastBatch = f.batches+1, s.now()
		return
	}
	f.queue, f.bytes = append(f.queue, queued{r, s.now()}), f.bytes+r.Size()
	f.job.Kick()
}

// Changed implements [gnls.Mirrors].
func (s *Service) Changed() {
	if f := &s.feed; f.changeTimer == nil {
		f.changeTimer = s.env.After(changeDelay, func() {
			f.changeTimer, f.generation, f.announce = nil, f.generation+1, true
			f.job.Kick()
		})
	}
}

func (f *feed) run(t *wire.Task) {
	for f.s.joined() && (len(f.queue) > 0 || f.announce) {
		batch, size := new(Batch), 0
		for ; len(f.queue) > 0 && size < maxBatchBytes; f.queue = f.queue[1:] {
			batch.Written, size = append(batch.Written, versionOf(f.queue[0].Row)), size+f.queue[0].Size()
		}
		if f.announce = false; size > 0 {
			f.batches, f.lastBatch = f.batches+1, f.s.now()
		}
		if len(f.queue) == 0 {
			f.queue = nil
		}
		f.send(batch, func() { f.bytes -= size })
		if size < maxBatchBytes {
			t.Sleep(max(batchPause, time.Duration(f.s.peers.Roster.Alive())*pausePerMember))
		}
	}
}

// send does not wait, since a dead node delays a broadcast's receipt for seconds.
func (f *feed) send(batch *Batch, done func()) {
	batch.Position = f.position()
	f.s.env.Go(func(t *wire.Task) {
		defer done()
		if data, err := proto.Marshal(batch); err == nil && f.wanted() {
			_, _ = f.s.peers.Topics.Send(t, feedTopic, data) // a mirror that misses it compares
		}
	})
}

// Lost implements [gnls.Mirrors].
func (s *Service) Lost(r storage.Row) {
	f := &s.feed
	// A node that has not joined yet may be about to learn of a mirror.
	if f.lostBytes > maxLostBytes || s.joined() && !f.wanted() && len(s.peers.Roster.Census().Mirrors) == 0 ||
		slices.ContainsFunc(f.lost, func(e *lostEdit) bool { return e.Stamp == r.Stamp }) {
		return
	}
	f.lost, f.lostBytes = append(f.lost, &lostEdit{Row: r}), f.lostBytes+r.Size()
	f.lostJob.KickAfter(changeDelay)
}

func (f *feed) sendLost(*wire.Task) error {
	for todo := f.lost; len(todo) > 0 && f.wanted(); {
		batch := new(Batch)
		for size := 0; len(todo) > 0 && size < maxBatchBytes; todo = todo[1:] {
			batch.Lost, size = append(batch.Lost, versionOf(todo[0].Row)), size+todo[0].Size()
			if todo[0].sends++; todo[0].sends == lostSends {
				f.lostBytes -= todo[0].Size()
			}
		}
		f.send(batch, func() {})
	}
	if f.lost = slices.DeleteFunc(f.lost, func(e *lostEdit) bool { return e.sends == lostSends }); len(f.lost) > 0 {
		f.lostJob.KickAfter(lostPause)
	}
	return nil
}

func (f *feed) servePosition(req wire.Request[*wire.Empty, *PositionReply]) {
	if !f.s.joined() {
		req.Fail(wire.ErrBusy)
		return
	}
	f.wantedUntil = f.s.env.Now().Add(wantedTime)
	homes, authoritative := f.s.gnls.Homes()
	req.Reply(&PositionReply{
		Position: f.position(), Started: f.started, LastBatch: f.lastBatch, Homes: homes.Spans(), Authoritative: authoritative.Spans(),
	})
}

func (f *feed) serveCompare(t *wire.Task, req *CompareRequest) (*CompareReply, error) {
	within, okSpans := overlays.SetFrom(req.Spans)
	from, okFrom := storage.Cursor(req.From)
	switch _, okTo := storage.Cursor(req.To); {
	case !okSpans || !okFrom || !okTo:
		return nil, errMalformed
	case !f.s.joined():
		return nil, wire.ErrBusy
	}
	var items [][]byte
	var rest []byte
	err := storage.Pages(from, func(from storage.Key) ([]byte, error) {
		versions, next, err := f.s.gnls.Store().HomeVersions(t, within, from, req.To, maxListed-len(items))
		items = slices.AppendSeq(items, slices.Chunk(storage.PackVersions(versions...), storage.VersionLen))
		if len(items) == maxListed {
			rest, next = next, nil
		}
		return next, err
	})
	if err != nil {
		return nil, err
	}
	return latestVersions.reply(t, req, items, rest)
}

func (f *feed) serveFetch(t *wire.Task, req *FetchRequest) (*FetchReply, error) {
	keys, ok := storage.KeysFrom(req.Keys)
	switch {
	case !ok:
		return nil, errMalformed
	case !f.s.joined():
		return nil, wire.ErrBusy
	}
	rows, rest, err := f.s.gnls.Store().Page(t, keys)
	return &FetchReply{Versions: versionsOf(rows), Done: uint32(len(keys) - len(rest))}, err
}
