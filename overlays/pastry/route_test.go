package pastry

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
)

// TestEveryLayoutOfIDs shares one network between its checks, since forming it is
// most of the cost.
func TestEveryLayoutOfIDs(t *testing.T) {
	for _, layout := range []struct {
		name       string
		size, base int
		id         func(*sim.Host) overlays.ID
		hops       float64
	}{
		{"hashed", 200, 16, hashed, 2},
		{"base4", 150, 4, hashed, 2.5},
		{"narrow", 100, 4, narrow, 2.5},
		{"clustered", 120, 16, clustered, 3},
		{"pair", 2, 16, narrow, 1},
		{"few", 7, 4, narrow, 1},
	} {
		t.Run(layout.name, func(t *testing.T) {
			overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
				r := formRing(t, seed, layout.size, Config{Base: layout.base}, layout.id)
				r.heal(0)
				r.checkLeaves()
				r.checkTablesAreFull()
				r.checkHeirsAreTheNextClosest()
				r.checkSpreadsCostOneSendEach()
				r.lookUp(func() overlays.ID { return overlays.ID{r.anyKey()[0]} })
				if hops := r.lookUp(r.anyKey); hops > layout.hops {
					t.Errorf("lookups take %.2f hops, past the limit of %.1f", hops, layout.hops)
				}
			})
		})
	}
}

func (r *ring) checkTablesAreFull() {
	for _, p := range r.nodes {
		filled := map[slot]bool{}
		for _, l := range p.Table() {
			if l.Role != overlays.Prefix {
				continue
			}
			at := slot{l.Row, l.Column}
			filled[at] = true
			if want := 2 * r.Delay(r.host(p), r.Host(l.Node.Peer.ID)); !p.table.block(at).Contains(l.Node.ID) || l.RTT != want {
				r.tb.Fatalf("%s has %s in slot %v, at %s when the round trip is %s", p.id, l.Node.ID, at, l.RTT, want)
			}
		}
		for _, other := range r.nodes {
			if other != p && !filled[p.table.slotOf(other.id)] {
				r.tb.Fatalf("%s has an empty slot for %s", p.id, other.id)
			}
		}
	}
}

func (r *ring) checkHeirsAreTheNextClosest() {
	const heirs = 5
	m := r.survey()
	for _, p := range r.nodes[:min(len(r.nodes), 20)] {
		shards := p.Shards(heirs)
		for i, s := range shards {
			if i > 0 && (shards[i-1].Range.High.Next() != s.Range.Low || slices.Equal(shards[i-1].Heirs, s.Heirs)) {
				r.tb.Fatalf("%s has a gap or a needless cut before %s", p.id, s.Range)
			}
			for _, key := range []overlays.ID{s.Range.Low, s.Range.Middle(), s.Range.High} {
				if m.Owner(key).ID != p.id || !slices.EqualFunc(s.Heirs, m.Heirs(key, heirs), overlays.Node.Is) {
					r.tb.Fatalf("%s and its heirs are not the closest to %s", p.id, key)
				}
			}
		}
	}
}

// spread follows a broadcast from outside, and counts copies and look-ups.
func (r *ring) spread(p *Pastry, over overlays.Range, copies map[*Pastry]int) (lookups int) {
	here, branches := p.Spread(over)
	if here {
		copies[p]++
	}
	for _, b := range branches {
		if b.Via.IsZero() {
			lookups, b.Via = lookups+1, r.survey().Owner(b.Entry)
		}
		if b.Range.Contains(b.Via.ID) {
			lookups += r.spread(r.nodes[slices.IndexFunc(r.nodes, func(q *Pastry) bool { return q.id == b.Via.ID })], b.Range, copies)
		}
	}
	return lookups
}

func (r *ring) checkSpreadsCostOneSendEach() {
	anyNode := func() *Pastry { return r.nodes[r.Rand().IntN(len(r.nodes))] }
	for range 8 {
		edge := anyNode().id
		for _, over := range []overlays.Range{
			overlays.Everything(), {Low: r.anyKey(), High: r.anyKey()}, {Low: edge, High: anyNode().id}, {Low: edge.Prev(), High: edge},
		} {
			copies := map[*Pastry]int{}
			if lookups := r.spread(anyNode(), over, copies); lookups > 1 || lookups > 0 && over.IsEverything() {
				r.tb.Fatalf("a broadcast over %s took %d look-ups", over, lookups)
			}
			for _, p := range r.nodes {
				if copies[p] > 1 || over.Contains(p.id) != (copies[p] == 1) {
					r.tb.Fatalf("%s got %d copies of a broadcast over %s", p.id, copies[p], over)
				}
			}
		}
	}
}

// excess returns the tables' round trips over those of the best possible tables.
func (r *ring) excess() float64 {
	var have, best time.Duration
	for _, p := range r.nodes {
		least := map[slot]time.Duration{}
		for _, other := range r.nodes {
			if other == p {
				continue
			}
			if at, delay := p.table.slotOf(other.id), r.Delay(r.host(p), r.host(other)); least[at] == 0 || delay < least[at] {
				least[at] = delay
			}
		}
		for at, e := range p.table.from(0) {
			have, best = have+r.Delay(r.host(p), r.Host(e.Peer.ID)), best+least[at]
		}
	}
	return float64(have) / float64(best)
}

func TestTablesHoldNearNodesAndAreRepaired(t *testing.T) {
	overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
		r := newRing(t, sim.Config{Seed: seed, Latency: sim.NewRegions(seed)}, Config{})
		r.grow(200, hashed)
		r.RunFor(30 * time.Second)
		if excess := r.excess(); excess > 1.15 {
			t.Errorf("entries are %.2f times as far as the nearest candidates", excess)
		}

		// One slot far from the leaf set, so that only the row's other nodes can help.
		p := r.nodes[0]
		at := p.table.slotOf(r.nodes[100].id)
		dead := p.table.get(at)
		r.crash(r.nodes[slices.IndexFunc(r.nodes, func(q *Pastry) bool { return q.id == dead.ID })])
		r.host(p).Run(func() { p.env.Check(protocol, dead.Peer) })
		if !r.RunUntil(30*time.Second, func() bool { e := p.table.get(at); return e.rtt != 0 && e.ID != dead.ID }) {
			t.Fatalf("the slot of a dead node holds %s", p.table.get(at).ID)
		}

		r.crash(slices.DeleteFunc(slices.Clone(r.nodes), func(q *Pastry) bool { return r.host(q).Index%2 == 0 })...)
		r.RunFor(2 * time.Minute)
		r.checkTablesAreFull()
		for _, p := range r.nodes {
			for n := range p.known() {
				if !r.Host(n.Peer.ID).Up() {
					t.Fatalf("%s still names %s two minutes after half the nodes died", p.id, n.ID)
				}
			}
		}
	})
}
