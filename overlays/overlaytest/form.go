package overlaytest

import (
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	joinTries   = 30
	joinPause   = time.Second
	joinTimeout = 5 * time.Minute
)

// Form adds count hosts to a network and has them form a new overlay, one after
// another, through the real join protocol. Build puts an overlay, and whatever
// runs above it, on a host; it calls [overlays.Maintain] if partitions are to heal.
// The result is in the order of the hosts.
func Form[O overlays.Overlay](tb testing.TB, net *sim.Network, count int, build func(*sim.Host) O) []O {
	tb.Helper()
	members := make([]O, count)
	for i := range members {
		h := net.Add()
		h.Run(func() { members[i] = build(h) })
		if i == 0 {
			h.Run(members[0].Create)
		} else {
			Join(tb, net, h, members[i], members[net.Rand().IntN(i)].Self().Peer)
		}
	}
	net.RunFor(5 * time.Second) // for news of the last join to spread
	return members
}

// Join runs the network until the overlay on a host has joined through via.
func Join(tb testing.TB, net *sim.Network, h *sim.Host, o overlays.Overlay, via wire.Peer) {
	tb.Helper()
	var err error
	if !net.Do(h, joinTimeout, func(t *wire.Task) { err = join(t, o, via) }) {
		tb.Fatalf("host %d has not joined after %s", h.Index, joinTimeout)
	}
	if err != nil {
		tb.Fatalf("host %d cannot join: %v", h.Index, err)
	}
}

// join tries again after an error, as a real node does.
func join(t *wire.Task, o overlays.Overlay, via wire.Peer) error {
	err := o.Join(t, via)
	for try := 1; err != nil && try < joinTries; try++ {
		t.Sleep(joinPause)
		err = o.Join(t, via)
	}
	return err
}
