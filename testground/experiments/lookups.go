package experiments

import (
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// A probe is routed like any request. It has its own protocol, so that its frames
// can be told from maintenance, and so that the true owner can be checked at the
// moment a node accepts it.
var (
	probeProtocol = wire.NewProtocol("probe", "1.0.0", 4<<10)
	probe         = wire.NewSlowMethod[*wire.Empty, *durationpb.Duration](probeProtocol, 1, "probe", overlays.RouteDeadline)
)

// formForLookups forms a network of bare overlay nodes that serve probes.
func (w *world) formForLookups(cache bool, settle time.Duration) error {
	w.configure = func(_ *node, config *stack.Config) { config.NoOwnerCache = !cache }
	w.built = func(n *node) {
		overlays.Serve(n.Overlay.Router(), probe, func(key overlays.ID, req wire.Request[*wire.Empty, *durationpb.Duration]) {
			if w.truth().Owner(key).Peer.ID != n.ID {
				req.Fail(wire.Refuse("this node is not the true owner"))
				return
			}
			req.Reply(durationpb.New(w.Elapsed()))
		})
	}
	return w.form(settle)
}

// lookup is one probe. It is right if the true owner's reply came back at the first try.
type lookup struct {
	asker         *node
	began         time.Duration
	ended, right  bool
	hops          int
	route, direct time.Duration // one way
}

func (w *world) lookUp(asker *node, key overlays.ID) *lookup {
	l := &lookup{asker: asker, began: w.Elapsed()}
	asker.Run(func() {
		overlays.Start(asker.Overlay.Router(), probe, key, &wire.Empty{}, func(arrived *durationpb.Duration, way overlays.Way, err error) {
			if l.ended, l.right = true, err == nil; l.right {
				l.hops, l.route, l.direct = way.Hops, arrived.AsDuration()-l.began, w.Delay(asker.Host, w.Host(way.Owner.ID))
			}
		})
	})
	return l
}

func (l *lookup) pending() bool { return !l.ended && l.asker.Up() }

// conclude waits for lookups to end, and leaves out those whose asker died first.
func (w *world) conclude(lookups []*lookup) []*lookup {
	w.Await(2*overlays.RouteDeadline, time.Second, func() bool { return !slices.ContainsFunc(lookups, (*lookup).pending) })
	return slices.DeleteFunc(lookups, func(l *lookup) bool { return !l.ended && !l.asker.Up() })
}

func percentRight(lookups []*lookup) float64 {
	right := 0
	for _, l := range lookups {
		if l.right {
			right++
		}
	}
	return percent(right, len(lookups))
}
