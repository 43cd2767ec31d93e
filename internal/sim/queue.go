package sim

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
)

// event is a callback, or a frame on its way.
type event struct {
	life  *life // where it runs; nil for the script
	cause int
	fn    func()
	post  *post
}

type post struct {
	event  event
	from   *Host
	sender wire.Peer
	to     *Host
	frame  wire.Frame
}

// newPost reuses a delivered post if it can, since frames are most of a run's garbage.
func (n *Network) newPost() *post {
	if last := len(n.spare) - 1; last >= 0 {
		p := n.spare[last]
		n.spare = n.spare[:last]
		return p
	}
	p := new(post)
	p.event.post = p
	return p
}

// Stop makes an event a [wire.Timer]. It stays in the queue and does nothing.
func (e *event) Stop() { e.fn = nil }

func (e *event) run(n *Network) {
	switch {
	case e.post != nil:
		n.deliver(e.post)
		e.post.frame = wire.Frame{}
		n.spare = append(n.spare, e.post)
	case e.fn == nil:
	case e.life == nil:
		e.fn()
	default:
		e.life.port.Run(e.fn)
	}
}

// queue is a four-way heap by time, and by order of arrival within one time.
// It is the simulator's inner loop, where container/heap's interface calls show.
type queue struct {
	slots  []slot
	pushed uint64
}

type slot struct {
	at    time.Duration
	order uint64
	event *event
}

const fanOut = 4

func (a slot) before(b slot) bool { return a.at < b.at || a.at == b.at && a.order < b.order }

func (q *queue) push(at time.Duration, e *event) {
	q.pushed++
	s, i := slot{at, q.pushed, e}, len(q.slots)
	q.slots = append(q.slots, s)
	for i > 0 && s.before(q.slots[(i-1)/fanOut]) {
		q.slots[i] = q.slots[(i-1)/fanOut]
		i = (i - 1) / fanOut
	}
	q.slots[i] = s
}

// pop removes the first event, unless it is due after end.
func (q *queue) pop(end time.Duration) (*event, time.Duration) {
	if len(q.slots) == 0 || q.slots[0].at > end {
		return nil, 0
	}
	size := len(q.slots) - 1
	first, s := q.slots[0], q.slots[size]
	q.slots[size] = slot{}
	q.slots = q.slots[:size]
	for i := 0; i < size; {
		least := fanOut*i + 1
		for c := least + 1; c <= fanOut*i+fanOut && c < size; c++ {
			if q.slots[c].before(q.slots[least]) {
				least = c
			}
		}
		if least >= size || !q.slots[least].before(s) {
			q.slots[i] = s
			break
		}
		q.slots[i], i = q.slots[least], least
	}
	return first.event, first.at
}
