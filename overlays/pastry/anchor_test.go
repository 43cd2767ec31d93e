package pastry

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
)

func (r *ring) checkLeaves() {
	r.tb.Helper()
	r.sort()
	size := len(r.nodes)
	for i, p := range r.nodes {
		for s, step := range []int{size - 1, 1} {
			leaves := p.halves[s].leaves
			if len(leaves) != min(maxLeaves, size-1) {
				r.tb.Fatalf("node %d of %d has %d leaves on side %d", i, size, len(leaves), s)
			}
			for rank, l := range leaves {
				if want := r.nodes[(i+(rank+1)*step)%size]; !l.same(leafOf(want.Self())) {
					r.tb.Fatalf("node %d has %s as leaf %d on side %d, not %s at its present address", i, l.ID, rank, s, want.id)
				}
			}
		}
	}
}

func TestRingClosesWhenMoreThanALeafSetDiesInARow(t *testing.T) {
	overlaytest.Seeds(t, 2, func(t *testing.T, seed uint64) {
		r := formRing(t, seed, 90, Config{}, hashed)
		r.crash(slices.Concat(r.nodes[5:7+maxLeaves], r.nodes[40:44+maxLeaves])...)
		r.heal(90 * time.Second)
		r.RunFor(2 * heartbeatPeriod)
		r.checkLeaves()
		r.lookUp(r.anyKey)
	})
}

func TestNodeThatOneNeighbourCannotReachKeepsItsKeys(t *testing.T) {
	overlaytest.Seeds(t, 2, func(t *testing.T, seed uint64) {
		r := formRing(t, seed, 12, Config{}, hashed)
		for _, pair := range [][2]*Pastry{{r.nodes[3], r.nodes[4]}, {r.nodes[8], r.nodes[7]}} {
			r.Blocked = func(from, to *sim.Host) bool { return from == r.host(pair[0]) && to == r.host(pair[1]) }
			for range 12 {
				r.RunFor(7 * time.Second)
				r.heal(0)
				r.lookUp(func() overlays.ID { return pair[0].id })
				r.lookUp(func() overlays.ID { return pair[1].id })
			}
		}
	})
}

func TestJoinersInOneGapSurviveTheDeathOfItsEnds(t *testing.T) {
	overlaytest.Seeds(t, 8, func(t *testing.T, seed uint64) {
		r := formRing(t, seed, 10, Config{}, narrow)
		ends, via := slices.Clone(r.nodes[4:6]), r.nodes[0]
		var joiners []*Pastry
		for i := range 6 {
			h := r.Add()
			p := r.boot(h, ends[0].id.Add(overlays.ID{0, byte(1 + i)}))
			joiners, r.nodes = append(joiners, p), append(r.nodes, p)
			h.Go(func(task *wire.Task) {
				for p.Join(task, via.Self().Peer) != nil {
					task.Sleep(time.Second)
				}
			})
		}
		r.RunUntil(time.Minute, func() bool { return ends[0].halves[above].bound != ends[1].id })
		r.RunFor(time.Duration(r.Rand().Int64N(int64(300 * time.Millisecond))))
		r.crash([][]*Pastry{ends, ends[:1], ends[1:], {ends[1], joiners[5]}}[seed%4]...)
		r.heal(2 * time.Minute)
		r.RunFor(2 * heartbeatPeriod)
		r.checkLeaves()
	})
}

func TestRestartAtOnceWithTheSameIDOrAnother(t *testing.T) {
	overlaytest.Seeds(t, 2, func(t *testing.T, seed uint64) {
		r := formRing(t, seed, 20, Config{}, hashed)
		for i, restart := range []func(*sim.Host){(*sim.Host).Restart, (*sim.Host).Move, (*sim.Host).Restart, (*sim.Host).Move} {
			old := r.nodes[3*i]
			h, id := r.host(old), old.id
			if i >= 2 {
				id = r.anyKey()
			}
			r.crash(old)
			restart(h)
			r.startJoin(h, id, r.nodes[15])
			r.RunFor(4 * heartbeatPeriod)
			r.heal(0)
			r.checkLeaves()
			r.lookUp(func() overlays.ID { return old.id })
		}
	})
}

func TestRestartAtAnotherIDInTheSameGap(t *testing.T) {
	for _, neighbour := range []int{2, 4} {
		r := formRing(t, 1, 8, Config{}, hashed)
		// Right beside the neighbour, so that the join's lookup does not expose the old entry.
		old, id := r.nodes[3], r.nodes[neighbour].id.Next()
		if neighbour == 4 {
			id = r.nodes[neighbour].id.Prev()
		}
		h := r.host(old)
		r.crash(old)
		h.Restart()
		p := r.startJoin(h, id, r.nodes[6])
		if !r.RunUntil(10*time.Second, func() bool { return slices.Contains(r.nodes, p) }) {
			t.Fatalf("the node that was at %s has not joined at %s", old.id, id)
		}
		r.heal(10 * time.Second)
	}
}

func TestMaintenanceAtRestIsAQuarterOfAFrameASecond(t *testing.T) {
	r := formRing(t, 1, 100, Config{}, hashed)
	r.RunFor(time.Minute)
	frames := 0
	r.Sent = func(_, _ *sim.Host, _ wire.Frame) { frames++ }
	r.RunFor(5 * time.Minute)
	if rate := float64(frames) / 100 / 300; rate == 0 || rate > 0.25 {
		t.Errorf("each node sends %.3f frames a second", rate)
	}
}
