package experiments

import (
	"errors"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/broadcast"
)

const (
	broadcastTopic = "experiment"
	broadcastLimit = 5 * time.Minute
)

// broadcasting sends messages to every member, perhaps just after some have died.
type broadcasting struct {
	fail     float64
	messages int
	size     int
	settle   time.Duration

	delivered, copies, depthMax, repeats, reached, frames, bytes, latency float64
}

func (e *broadcasting) declare(d *declaration) {
	d.name, d.summary = "broadcast", "Sends messages to every member"
	d.number(&e.fail, "fail", "the share of nodes that crash in the instant before the messages are sent", 0, 0, 0.9)
	d.shape()
	d.integer(&e.messages, "messages", "how many messages, sent at once from random members", 10, 1, 1000)
	d.integer(&e.size, "size", "the bytes in each message", 256, 4, broadcast.MaxMessage)
	d.duration(&e.settle, "settle", "the time from the last join to the messages", 2*time.Minute, 0, time.Hour)
	d.metric(&e.delivered, "delivered_pct", "messages that the listeners on live nodes heard")
	d.metric(&e.copies, "copies_per_node", "copies of a message that live nodes received, over the live nodes other than its sender")
	d.metric(&e.depthMax, "depth_max", "hops from a sender to the deepest node")
	d.metric(&e.repeats, "heard_twice", "times that a listener heard a message again")
	d.metric(&e.reached, "reached_pct", "what the senders were told they had reached, over the live nodes")
	d.metric(&e.frames, "frames_per_node", "all frames for each delivery: copies, those to dead nodes, receipts, probes, and any lookups meanwhile")
	d.metric(&e.bytes, "bytes_per_node", "the bytes of those frames")
	d.metric(&e.latency, "latency_ms_max", "the time until the last listener heard its last message")
}

// hearing is a listener. It keeps count for each message.
type hearing struct {
	world *world
	times []int
	last  *time.Duration
}

func (h hearing) Hear(m broadcast.Message) {
	h.times[int(m.Data[0])<<8|int(m.Data[1])]++
	*h.last = h.world.Elapsed()
}

func (hearing) Miss(int) {}

func (e *broadcasting) run(w *world) error {
	if err := w.form(e.settle); err != nil {
		return err
	}
	w.crash(w.sample(e.fail)...)
	began, last := w.Elapsed(), w.Elapsed()
	var failure error
	ears := make([]hearing, len(w.members))
	for i, n := range w.members {
		ears[i] = hearing{w, make([]int, e.messages), &last}
		n.Go(func(t *wire.Task) {
			_, err := n.Cast.Topics.Listen(t, broadcastTopic, ears[i])
			failure = errors.Join(failure, err)
		})
	}

	seen := watchBroadcasts(w)
	left, reached := e.messages, 0
	for i := range e.messages {
		n, data := w.anyMember(), make([]byte, e.size)
		data[0], data[1] = byte(i>>8), byte(i)
		n.Go(func(t *wire.Task) {
			result, err := n.Cast.Topics.Send(t, broadcastTopic, data)
			left, reached, failure = left-1, reached+result.Reached, errors.Join(failure, err)
		})
	}
	w.progress("broadcasting", 0, 1)
	if !w.RunUntil(broadcastLimit, func() bool { return left == 0 }) {
		return fmt.Errorf("%d messages are still on their way after %s", left, broadcastLimit)
	}

	heard := 0
	for _, ear := range ears {
		for _, times := range ear.times {
			heard, e.repeats = heard+min(times, 1), e.repeats+float64(max(times-1, 0))
		}
	}
	all, others := e.messages*len(w.members), e.messages*(len(w.members)-1)
	e.delivered, e.reached = percent(heard, all), percent(reached, all)
	e.copies, e.frames, e.bytes = ratio(seen.copies, others), ratio(seen.frames, others), ratio(seen.bytes, others)
	e.depthMax, e.latency = float64(seen.deepest), ratio(last-began, time.Millisecond)
	return failure
}

// broadcastTraffic is what an observer sees of broadcasts.
type broadcastTraffic struct{ copies, frames, bytes, deepest int }

func watchBroadcasts(w *world) *broadcastTraffic {
	type stop struct {
		host      *sim.Host
		signature string
	}
	seen, depths := new(broadcastTraffic), map[stop]int{}
	var buffer []byte
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Protocol.Name == "broadcast" || f.Name() == "route.locate" {
			buffer, _ = f.Append(buffer[:0]) // a frame past its limit would fail the run
			seen.frames, seen.bytes = seen.frames+1, seen.bytes+len(buffer)
		}
	}
	w.Delivered = func(from, to *sim.Host, f wire.Frame) {
		if post, ok := f.Body.(*broadcast.Post); ok {
			depth := depths[stop{from, string(post.Signature)}] + 1
			depths[stop{to, string(post.Signature)}] = depth
			seen.copies, seen.deepest = seen.copies+1, max(seen.deepest, depth)
		}
	}
	return seen
}
