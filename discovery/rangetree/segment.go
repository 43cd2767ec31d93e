package rangetree

import (
	"slices"

	"github.com/waypost/waypost/internal/wire"
)

// segment makes one of this server's children a server beside it, and gives it
// half of the others. Lowest splits the proxies, and otherwise the top level is split.
// The hot service's providers stay, since its ranges are kept here.
func (tr *Tree) segment(t *wire.Task, hot string, lowest bool) {
	level := tr.level
	if lowest {
		level = 1
	}
	staying := func() []*child {
		return slices.DeleteFunc(tr.childrenAt(level-1), func(c *child) bool { return !c.moveTo.peer.IsZero() || c.level == 0 && c.services[hot] })
	}
	fit := slices.DeleteFunc(staying(), func(c *child) bool { return !c.fit || tr.env.Down(c.peer) })
	// A new root would need a level above both, which takes the same lookups.
	if len(fit) == 0 || tr.retiring || !lowest && tr.parent == nil {
		return
	}
	target := server{sample(tr, fit, 1)[0].peer, level}
	ask := &Rise{Level: uint32(level), Parent: tr.self().message()}
	if level == tr.level {
		if ask.Parent = nil; tr.parent != nil {
			ask.Parent = tr.parent.message()
		}
	}
	if consent, err := rise.Call(t, tr.env, target.peer, ask); err != nil || !consent.Granted {
		return
	}
	tr.stayUntil = tr.in(minTenure)
	others := slices.DeleteFunc(staying(), func(c *child) bool { return c.peer.ID == target.peer.ID })
	for _, c := range sample(tr, others, len(others)/2) {
		tr.moveChild(c, target)
	}
}

func (tr *Tree) serveRise(req wire.Request[*Rise, *Consent]) {
	level := int(min(req.Body.Level, maxLevel+1))
	switch {
	case level <= tr.level:
		req.Reply(&Consent{Granted: level > 0})
		return
	// Anyone may ask for a first level, as a client must. Only a parent asks for more.
	case !tr.fit() || tr.meter.load > maxLoad || level != tr.level+1 || level > maxLevel,
		level > 1 && (tr.parent == nil || tr.parent.peer.ID != req.From.ID):
		req.Reply(&Consent{})
		return
	}
	tr.wake()
	tr.splitFrom, tr.move = req.From, moveRequest{level: level, setLevel: true}
	if parent, ok := serverFrom(req.Body.Parent); ok {
		tr.move.parent = parent.peer
	}
	if !req.From.IsClient() && len(tr.mesh) < maxLinks {
		tr.link(server{req.From, level}).chosen = true
	}
	tr.env.Go(func(t *wire.Task) {
		err := tr.propagate(t)
		tr.meshing.Kick()
		req.Reply(&Consent{Granted: err == nil && tr.level >= level})
	})
}
