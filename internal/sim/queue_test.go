package sim

import (
	"testing"
	"time"
)

func TestEventsRunOnTimeAndInOrderOfArrivalAtEveryDistance(t *testing.T) {
	const seed, events = 1, 20_000
	n := New(Config{Seed: seed})
	defer n.Close()
	delays := []time.Duration{0, time.Microsecond, time.Millisecond, 100 * time.Millisecond, (buckets - 1) << bucketBits, time.Second, time.Minute}
	anyDelay := func() time.Duration { return delays[n.Rand().IntN(len(delays))] * time.Duration(n.Rand().IntN(3)) }
	scheduled, ran, latest := 0, 0, slot{}
	var add func()
	add = func() {
		if scheduled == events {
			return
		}
		scheduled++
		due := slot{at: n.Elapsed() + anyDelay(), order: uint64(scheduled)}
		n.After(due.at-n.Elapsed(), func() {
			if n.Elapsed() != due.at || due.before(latest) {
				t.Fatalf("seed %d: %+v ran at %s, after %+v", seed, due, n.Elapsed(), latest)
			}
			ran, latest = ran+1, due
			for range n.Rand().IntN(2) {
				add()
			}
		})
	}
	for scheduled < events {
		add()
		n.RunFor(anyDelay() / 10)
	}
	if n.RunFor(time.Hour); ran != events {
		t.Errorf("seed %d: %d of %d events ran", seed, ran, events)
	}
}
