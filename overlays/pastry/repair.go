package pastry

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// repairRounds is how many nodes are asked to fill a hole before it is looked up.
	repairRounds = 3

	// The table is checked and built again when churnLimit known nodes have come
	// or gone within churnWindow, as after mass failure, a merge or fast growth.
	churnLimit  = 8
	churnWindow = 30 * time.Second
	// rebuildDelay lets the leaf sets settle first, and spaces the rebuilds.
	rebuildDelay = 20 * time.Second
)

type churn struct {
	since  time.Time
	events int
	due    bool
}

// evict empties a peer's slot and has it repaired. It reports whether there was one.
func (p *Pastry) evict(who wire.Peer) (found bool) {
	for at, e := range p.table.from(0) {
		if e.Peer.ID != who.ID {
			continue
		}
		found = true
		p.table.set(at, entry{})
		p.Announce(p.env, overlays.TableChanged)
		if !slices.Contains(p.holes, at) {
			p.holes = append(p.holes, at)
		}
		p.repairer.Kick()
	}
	return found
}

func (p *Pastry) repair(t *wire.Task) {
	holes := p.holes
	p.holes = nil
	t.All(len(holes), func(t *wire.Task, i int) { p.fill(t, holes[i]) })
}

// fill finds a node for an empty slot: among the leaves, then in the same row of
// the nearest nodes that have it, and last by looking the slot up.
func (p *Pastry) fill(t *wire.Task, at slot) {
	block := p.table.block(at)
	filled := func(nodes []overlays.Node) bool {
		p.probeAll(t, slices.DeleteFunc(nodes, func(n overlays.Node) bool { return !block.Contains(n.ID) }))
		return p.phase != member || !p.table.get(at).IsZero()
	}
	if filled(clockwise(p.id, slices.Collect(p.known()))) || len(overlays.SetOf(block).Minus(p.covered())) == 0 {
		return
	}
	var asked []overlays.ID
	for range repairRounds {
		helper, ok := p.table.helper(at.row, asked)
		if !ok {
			break
		}
		asked = append(asked, helper.ID)
		if filled(p.candidates(t, helper, at.row)) {
			return
		}
	}
	if loc, err := p.router.Locate(t, block.Middle(), 0); err == nil && p.usable(loc.Owner) {
		filled([]overlays.Node{loc.Owner})
	}
}

// compareLeaves updates the prefix table for the leaves that have come or gone on
// one side since old.
func (p *Pastry) compareLeaves(s side, old []leaf) {
	if p.phase != member {
		return
	}
	leaves := p.halves[s].leaves
	// Leaves beyond the end of the other list have only moved in or out of view.
	within := func(l leaf, list []leaf) bool {
		return len(list) < maxLeaves || p.nearer(s, l.ID, list[len(list)-1].ID)
	}
	among := func(l leaf, list []leaf) bool {
		return slices.ContainsFunc(list, func(other leaf) bool { return other.ID == l.ID })
	}
	for _, l := range old {
		if !among(l, leaves) && within(l, leaves) {
			p.countChurn()
			if p.table.get(p.table.slotOf(l.ID)).Is(l.Node) {
				p.probe(l.Node, func() {})
			}
		}
	}
	for _, l := range leaves {
		if among(l, old) {
			continue
		}
		if within(l, old) {
			p.countChurn()
		}
		if p.table.get(p.table.slotOf(l.ID)).IsZero() && !p.quarantined(l.Node) {
			p.probe(l.Node, func() {})
		}
	}
}

// countChurn notes a node that came or went, and has the table tuned after many.
func (p *Pastry) countChurn() {
	c := &p.churn
	if now := p.env.Now(); now.Sub(c.since) > churnWindow {
		c.since, c.events = now, 0
	}
	if c.events++; c.events < churnLimit || c.due {
		return
	}
	c.due = true
	p.env.After(p.env.Jitter(rebuildDelay), func() {
		p.env.Go(func(t *wire.Task) {
			p.tune(t)
			*c = churn{}
		})
	})
}
