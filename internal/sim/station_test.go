package sim

import (
	"slices"
	"testing"
	"time"
)

func TestStationServesInOrderAndSkipsThoseThatLeft(t *testing.T) {
	n := New(Config{})
	defer n.Close()
	s := n.NewStation(time.Second)
	ended := make([]time.Duration, 4)
	var leaves []func() bool
	for i := range ended {
		leaves = append(leaves, s.Enter(func() { ended[i] = n.Elapsed() }))
	}
	if leaves[0]() || !leaves[2]() || s.Waiting() != 2 {
		t.Fatalf("only a job that waits may leave, and then 2 wait, not %d", s.Waiting())
	}
	n.RunFor(time.Minute)
	if want := []time.Duration{time.Second, 2 * time.Second, 0, 3 * time.Second}; !slices.Equal(ended, want) {
		t.Errorf("the jobs ended at %v, want %v", ended, want)
	}
}
