package pastry

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// tuneRounds is how many nodes are asked for each row when the table is built.
	// Each costs up to a row of probes, and finds nearer entries.
	tuneRounds = 3
	// repairRounds is how many nodes are asked to fill a hole before it is looked up.
	repairRounds = 3
	// refreshProbes bounds the candidates that one refresh measures.
	refreshProbes = 2

	// The table is checked and built again when unrestLimit known nodes have come
	// or gone within unrestWindow, as after mass failure, a merge or fast growth.
	unrestLimit  = 8
	unrestWindow = 30 * time.Second
	// calmDelay lets the leaf sets settle first, and spaces the rebuilds.
	calmDelay = 20 * time.Second
)

type unrest struct {
	since  time.Time
	events int
	due    bool
}

// settleIn starts a new member's table from its neighbours' entries, so that it
// can route at once, and then measures and improves them.
func (p *Pastry) settleIn(seeds []overlays.Node) {
	for _, n := range slices.Concat(seeds, slices.Collect(p.known())) {
		if p.usable(n) && p.table.get(p.table.slotOf(n.ID)).IsZero() {
			p.table.set(p.table.slotOf(n.ID), entry{Node: n})
		}
	}
	// All nodes that share the deepest row have a slot that only this node can fill.
	p.proclaim(p.state().Self, overlays.Block(p.id, max(len(p.table.rows)-1, 0)*p.table.width))
	p.env.Go(p.tune)
}

// tune measures every known node, and then looks for nearer ones, row by row.
func (p *Pastry) tune(t *wire.Task) {
	nodes := clockwise(p.id, slices.Collect(p.known()))
	tried := make(map[overlays.ID]bool, 2*len(nodes))
	for _, n := range nodes {
		tried[n.ID] = true
	}
	p.probeAll(t, nodes)
	covered := p.covered()
	t.All(len(p.table.rows), func(t *wire.Task, row int) {
		if len(overlays.SetOf(overlays.Block(p.id, row*p.table.width)).Minus(covered)) == 0 {
			return // every candidate is a leaf
		}
		var asked []overlays.ID
		for range tuneRounds {
			helper, ok := p.table.helper(row, asked)
			if !ok {
				return
			}
			asked = append(asked, helper.ID)
			fresh := slices.DeleteFunc(p.candidates(t, helper, row), func(n overlays.Node) bool { return tried[n.ID] })
			for _, n := range fresh {
				tried[n.ID] = true
			}
			p.probeAll(t, fresh)
		}
	})
}

// candidates asks a helper for one row, and returns the nodes in it that may be
// better than this table's, those for empty slots first.
func (p *Pastry) candidates(t *wire.Task, helper entry, row int) []overlays.Node {
	reply, err := askRow.Call(t, p.env, helper.Peer, &RowRequest{Row: uint32(row)})
	if err != nil || len(reply.Entries) >= 1<<p.table.width || len(reply.RttMicros) != len(reply.Entries) {
		return nil
	}
	var fillers, rivals []overlays.Node
	for i, m := range reply.Entries {
		n, ok := overlays.NodeFrom(m)
		if !ok || !p.usable(n) {
			continue
		}
		// By the triangle inequality, the node is no nearer than this.
		least := (time.Duration(reply.RttMicros[i])*time.Microsecond - helper.rtt).Abs()
		switch e := p.table.get(p.table.slotOf(n.ID)); {
		case e.rtt == 0:
			fillers = append(fillers, n)
		case e.ID != n.ID && least < e.rtt:
			rivals = append(rivals, n)
		}
	}
	p.env.Rand().Shuffle(len(rivals), func(i, j int) { rivals[i], rivals[j] = rivals[j], rivals[i] })
	return append(fillers, rivals...)
}

func (p *Pastry) serveRow(req wire.Request[*RowRequest, *Row]) {
	reply := new(Row)
	if req.Body.Row < uint32(len(p.table.rows)) {
		row := p.table.rows[req.Body.Row]
		nodes := make([]overlays.Node, 0, DefaultBase)
		reply.RttMicros = make([]uint32, 0, len(row))
		for _, e := range row {
			if !e.IsZero() {
				nodes, reply.RttMicros = append(nodes, e.Node), append(reply.RttMicros, micros(e.rtt))
			}
		}
		reply.Entries = overlays.Members(nodes)
	}
	req.Reply(reply)
}

// refresh asks one entry for its row, which also shows whether it is alive.
func (p *Pastry) refresh() {
	var entries []entry
	for _, e := range p.table.from(0) {
		entries = append(entries, e)
	}
	if p.phase != member || len(entries) == 0 {
		return
	}
	helper := entries[p.env.Rand().IntN(len(entries))]
	p.env.Go(func(t *wire.Task) {
		nodes := p.candidates(t, helper, p.table.slotOf(helper.ID).row)
		p.probeAll(t, nodes[:min(len(nodes), refreshProbes)])
	})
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
	if place, err := p.router.Locate(t, block.Middle(), 0); err == nil && p.usable(place.Owner) {
		filled([]overlays.Node{place.Owner})
	}
}

// compareLeaves passes on to the table what has changed on one side since old.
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
			p.stir()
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
			p.stir()
		}
		if p.table.get(p.table.slotOf(l.ID)).IsZero() && !p.lost(l.Node) {
			p.probe(l.Node, func() {})
		}
	}
}

// stir counts a node that came or went.
func (p *Pastry) stir() {
	u := &p.unrest
	if now := p.env.Now(); now.Sub(u.since) > unrestWindow {
		u.since, u.events = now, 0
	}
	if u.events++; u.events < unrestLimit || u.due {
		return
	}
	u.due = true
	p.env.After(p.env.Jitter(calmDelay), func() {
		p.env.Go(func(t *wire.Task) {
			p.tune(t)
			*u = unrest{}
		})
	})
}
