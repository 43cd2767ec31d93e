package p2p

import (
	"container/heap"
	"math"
	"time"
)

// timers puts all of the event loop's timers behind one of the runtime's. Nearly all
// are stopped before they are due, and those never touch the runtime's.
type timers struct {
	pending timerHeap
	started uint64
	fire    func()
	alarm   *time.Timer
	alarmAt time.Duration // 0 while the alarm is not set
}

type timer struct {
	heap  *timerHeap
	at    time.Duration
	order uint64 // timers that are due together run in the order of their start
	index int    // -1 once it has left the heap
	fn    func()
}

func (t *timer) Stop() {
	if t.index >= 0 {
		heap.Remove(t.heap, t.index)
	}
}

func (d *Driver) after(wait time.Duration, fn func()) *timer {
	ts, now := &d.timers, d.uptime()
	ts.started++
	t := &timer{heap: &ts.pending, at: now + min(max(wait, 0), math.MaxInt64-now), order: ts.started, fn: fn}
	heap.Push(&ts.pending, t)
	ts.setAlarm(now)
	return t
}

func (d *Driver) fireTimers() {
	ts, now := &d.timers, d.uptime()
	// A timer that starts itself again could starve the mailbox, so run only timers that
	// were started before now.
	last := ts.started
	for len(ts.pending) > 0 && ts.pending[0].at <= now && ts.pending[0].order <= last {
		d.port.Run(heap.Pop(&ts.pending).(*timer).fn)
	}
	ts.alarmAt = 0
	ts.setAlarm(d.uptime())
}

func (ts *timers) setAlarm(now time.Duration) {
	if len(ts.pending) == 0 || ts.alarmAt != 0 && ts.alarmAt <= ts.pending[0].at {
		return
	}
	ts.alarmAt = ts.pending[0].at
	if ts.alarm == nil {
		ts.alarm = time.AfterFunc(ts.alarmAt-now, ts.fire)
	} else {
		ts.alarm.Reset(ts.alarmAt - now)
	}
}

func (ts *timers) stop() {
	if ts.alarm != nil {
		ts.alarm.Stop()
	}
}

type timerHeap []*timer

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Less(i, j int) bool {
	return h[i].at < h[j].at || h[i].at == h[j].at && h[i].order < h[j].order
}

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timerHeap) Push(x any) {
	t := x.(*timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.index = nil, -1
	*h = (*h)[:last]
	return t
}
