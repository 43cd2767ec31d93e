package gnls

import (
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// maxBatches is how many batches may be on their way to one replica. More would
// fill a long link sooner, and make each batch smaller under load.
const maxBatches = 4

// sendQueue gathers the rows for one replica into batches. A row goes at once if there
// is room, so batches form only under load. The queue is bounded by the number of
// requests that a node serves at a time.
type sendQueue struct {
	*replicator
	peer     wire.Peer
	rows     []*queuedRow
	batches  int  // on their way
	flushing bool // a flush is due at the end of this step

	// Notices of cleared updates ride along with rows, or go alone after storage.ClearDelay.
	cleared    []*Settlement
	clearTimer wire.Timer
}

type queuedRow struct {
	storage.Row
	outcome *Outcome // nil if the replica had nothing to report
	err     error
	wake    func()
}

func (p *replicator) queueTo(to wire.Peer) *sendQueue {
	q := p.queues[to.ID]
	if q == nil {
		q = &sendQueue{replicator: p}
		p.queues[to.ID] = q
	}
	q.peer = to
	return q
}

// send waits until the replica has a row on its disk.
func (q *sendQueue) send(t *wire.Task, r storage.Row) (*Outcome, error) {
	row := &queuedRow{Row: r}
	q.rows = append(q.rows, row)
	if !q.flushing {
		q.flushing = true
		q.env.Later(func() {
			q.flushing = false
			q.flush()
		})
	}
	t.Wait(func(wake func()) { row.wake = wake })
	return row.outcome, row.err
}

func (q *sendQueue) sendCleared(v storage.Version, sent storage.Places) {
	q.cleared = append(q.cleared, &Settlement{Mark: storage.PackVersions(v), Told: sent.Pack()})
	if q.clearTimer == nil {
		q.clearTimer = q.env.After(storage.ClearDelay, func() {
			for q.clearTimer = nil; len(q.cleared) > 0; {
				q.sendBatch()
			}
			q.flush()
		})
	}
}

func (q *sendQueue) flush() {
	for q.batches < maxBatches && len(q.rows) > 0 {
		q.sendBatch()
	}
	if q.batches == 0 && q.clearTimer == nil && !q.flushing {
		delete(q.queues, q.peer.ID)
	}
}

func (q *sendQueue) sendBatch() {
	batch, size := &Batch{}, 0
	for ; len(q.cleared) > 0 && size < storage.PageBytes; q.cleared = q.cleared[1:] {
		batch.Settled, size = append(batch.Settled, q.cleared[0]), size+storage.VersionLen+len(q.cleared[0].Told)
	}
	var rows []*queuedRow
	for ; len(q.rows) > 0 && size < storage.PageBytes; q.rows = q.rows[1:] {
		rows, batch.Copies, size = append(rows, q.rows[0]), append(batch.Copies, copyOf(q.rows[0].Row)), size+q.rows[0].Size()
	}
	q.batches++
	replicateMethod.Start(q.env, q.peer, batch, func(reply *Outcomes, err error) {
		q.batches--
		for _, out := range reply.GetOutcomes() {
			if out.Index < uint32(len(rows)) {
				rows[out.Index].outcome = out
			}
		}
		if wire.Gone(err) { // so the rows that wait would fail too
			rows, q.rows, q.cleared = append(rows, q.rows...), nil, nil
		}
		for _, r := range rows {
			r.err = err
			r.wake()
		}
		q.flush()
	})
}
