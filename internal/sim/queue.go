package sim

import "time"

// The wheel has a bucket for about each millisecond of the next two seconds.
const (
	bucketBits = 20
	buckets    = 2048
)

// queue gives events by time, and by order of arrival within one time. Frames and
// timeouts wait unsorted on a wheel until their bucket is next, by when most
// timeouts have been stopped. So the heap that they pass through fits in the cache.
type queue struct {
	near    heap            // buckets up to current
	wheel   [buckets][]slot // the buckets after current
	far     heap            // what was past the wheel when it was pushed
	current time.Duration   // a time without its low bucketBits
	waiting int             // on the wheel
	spare   [][]slot
	pushed  uint64
}

type slot struct {
	at    time.Duration
	order uint64
	event *event
}

func (a slot) before(b slot) bool { return a.at < b.at || a.at == b.at && a.order < b.order }

func (q *queue) push(at time.Duration, e *event) {
	q.pushed++
	switch s, number := (slot{at, q.pushed, e}), at>>bucketBits; {
	case number <= q.current:
		q.near.push(s)
	case number >= q.current+buckets:
		q.far.push(s)
	default:
		bucket := &q.wheel[number%buckets]
		if last := len(q.spare) - 1; *bucket == nil && last >= 0 {
			*bucket, q.spare = q.spare[last], q.spare[:last]
		}
		*bucket = append(*bucket, s)
		q.waiting++
	}
}

// pop removes the first event, unless it is due after end. It may skip stopped ones.
func (q *queue) pop(end time.Duration) (*event, time.Duration) {
	limit := end
	if len(q.far) > 0 {
		limit = min(limit, q.far[0].at)
	}
	for len(q.near) == 0 && q.current < limit>>bucketBits {
		q.turn(limit >> bucketBits)
	}
	first := &q.near
	if len(q.near) == 0 || len(q.far) > 0 && q.far[0].before(q.near[0]) {
		first = &q.far
	}
	if len(*first) == 0 || (*first)[0].at > end {
		return nil, 0
	}
	s := first.pop()
	return s.event, s.at
}

// turn moves on to the next bucket that holds anything, or else to last.
func (q *queue) turn(last time.Duration) {
	if q.waiting == 0 {
		q.current = last
		return
	}
	for q.current++; q.wheel[q.current%buckets] == nil; q.current++ {
		if q.current == last {
			return
		}
	}
	bucket := q.wheel[q.current%buckets]
	for _, s := range bucket {
		if !s.event.stopped() {
			q.near.push(s)
		}
	}
	clear(bucket)
	q.wheel[q.current%buckets], q.spare, q.waiting = nil, append(q.spare, bucket[:0]), q.waiting-len(bucket)
}

// heap is a four-way heap. It is the simulator's inner loop, where container/heap's
// interface calls show.
type heap []slot

const fanOut = 4

func (h *heap) push(s slot) {
	*h = append(*h, s)
	slots, i := *h, len(*h)-1
	for i > 0 && s.before(slots[(i-1)/fanOut]) {
		slots[i] = slots[(i-1)/fanOut]
		i = (i - 1) / fanOut
	}
	slots[i] = s
}

func (h *heap) pop() slot {
	slots, size := *h, len(*h)-1
	first, s := slots[0], slots[size]
	slots[size], *h = slot{}, slots[:size]
	for i := 0; i < size; {
		least := fanOut*i + 1
		for c := least + 1; c <= fanOut*i+fanOut && c < size; c++ {
			if slots[c].before(slots[least]) {
				least = c
			}
		}
		if least >= size || !slots[least].before(s) {
			slots[i] = s
			break
		}
		slots[i], i = slots[least], least
	}
	return first
}
