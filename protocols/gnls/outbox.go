package gnls

import (
	"github.com/waypost/waypost/internal/wire"
)

// maxBatches is how many batches may be on their way to one replica. More would
// fill a long link sooner, and make each batch smaller under load.
const maxBatches = 4

// outbox gathers the copies for one replica into batches. A copy goes at once if
// there is room, so batches form only under load. The queue is bounded by the
// requests that a node serves at a time.
type outbox struct {
	service  *Service
	to       wire.Peer
	queue    []parcel
	settled  []*Settlement
	due      bool // the settlements have waited long enough
	timer    wire.Timer
	flushing bool
	batches  int
}

type parcel struct {
	copy *Copy
	size int
	done func(*Outcome, error)
}

func (s *Service) outbox(to wire.Peer) *outbox {
	o := s.outboxes[to.ID]
	if o == nil {
		o = &outbox{service: s}
		s.outboxes[to.ID] = o
	}
	o.to = to
	return o
}

func (o *outbox) add(c *Copy, size int, done func(*Outcome, error)) {
	o.queue = append(o.queue, parcel{c, size, done})
	if !o.flushing {
		o.flushing = true
		o.service.env.Later(func() {
			o.flushing = false
			o.flush()
		})
	}
}

func (o *outbox) settle(s *Settlement) {
	o.settled = append(o.settled, s)
	if o.timer == nil {
		o.timer = o.service.env.After(settleDelay, func() {
			o.timer, o.due = nil, true
			o.flush()
		})
	}
}

func (o *outbox) flush() {
	for o.batches < maxBatches && (len(o.queue) > 0 || o.due && len(o.settled) > 0) {
		o.send()
	}
	o.due = o.due && len(o.settled) > 0
	if o.batches == 0 && o.timer == nil && !o.flushing {
		delete(o.service.outboxes, o.to.ID)
	}
}

func (o *outbox) send() {
	batch, size := &Batch{}, 0
	for ; len(o.settled) > 0 && size < pageBytes; o.settled = o.settled[1:] {
		batch.Settled = append(batch.Settled, o.settled[0])
		size += markLen + len(o.settled[0].Told)
	}
	count := 0
	for ; count < len(o.queue) && size < pageBytes; count++ {
		batch.Copies = append(batch.Copies, o.queue[count].copy)
		size += o.queue[count].size
	}
	parcels := o.queue[:count]
	o.queue = o.queue[count:]
	o.batches++
	keep.Start(o.service.env, o.to, batch, func(reply *Outcomes, err error) {
		o.batches--
		outcomes := make([]*Outcome, len(parcels))
		for _, out := range reply.GetOutcomes() {
			if int(out.Index) < len(outcomes) {
				outcomes[out.Index] = out
			}
		}
		for i, p := range parcels {
			p.done(outcomes[i], err)
		}
		if wire.Gone(err) {
			for _, p := range o.queue {
				p.done(nil, err)
			}
			o.queue, o.settled = nil, nil
		}
		o.flush()
	})
}
