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
	// refreshProbes bounds the candidates that one refresh measures.
	refreshProbes = 2
)

// seedTable starts a new member's table from its neighbours' entries, so that it
// can route at once, and then measures and improves them.
func (p *Pastry) seedTable(seeds []overlays.Node) {
	for _, n := range slices.Concat(seeds, slices.Collect(p.known())) {
		if p.usable(n) && p.table.get(p.table.slotOf(n.ID)).IsZero() {
			p.table.set(p.table.slotOf(n.ID), entry{Node: n})
		}
	}
	// All nodes that share the deepest row have a slot that only this node can fill.
	p.spreadArrival(p.state().Self, overlays.Block(p.id, max(len(p.table.rows)-1, 0)*p.table.width))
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
	var fillers, challengers []overlays.Node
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
			challengers = append(challengers, n)
		}
	}
	p.env.Rand().Shuffle(len(challengers), func(i, j int) { challengers[i], challengers[j] = challengers[j], challengers[i] })
	return append(fillers, challengers...)
}

func (p *Pastry) serveRow(req wire.Request[*RowRequest, *Row]) {
	reply := new(Row)
	if req.Body.Row < uint32(len(p.table.rows)) {
		row := p.table.rows[req.Body.Row]
		nodes := make([]overlays.Node, 0, len(row))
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
