package rangetree

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// minTenure is how long a server stays after it was made, or promised to stay.
	minTenure tics = 4
	// handoverTimeout bounds the wait for a retiring server's children to move.
	handoverTimeout tics = 10
)

// tenure is what decides whether a server may give up its top level.
type tenure struct {
	stayUntil time.Time
	retiring  bool
	// splitFrom is the server that split to make this one, if it was made for load.
	splitFrom wire.Peer
}

func (t *tenure) extra() bool { return !t.splitFrom.IsZero() }

// replacement is a neighbour that agreed to a retirement.
type replacement struct {
	server
	*Consent
}

func (tr *Tree) underloaded() bool {
	return tr.meter.load < minLoad && len(tr.disseminations)+len(tr.copied) == 0
}

// considerRetiring is the paper's self-destruction. An idle server gives up its
// top level if the servers near enough to take its children are all idle too,
// agree, and have room. One that nobody could replace stays.
func (tr *Tree) considerRetiring(t *wire.Task) {
	level := tr.level
	if level == 0 || !tr.underloaded() || !tr.past(tr.stayUntil) || tr.move != (moveRequest{}) {
		return
	}
	near := tr.replacementCandidates(t)
	if len(near) == 0 || tr.level != level || !tr.past(tr.stayUntil) {
		return
	}
	tr.retiring = true
	replacements := gather(tr, t, near, func(t *wire.Task, s server) (replacement, error) {
		consent, err := retire.Call(t, tr.env, s.peer, &Retire{Level: uint32(level), Extra: tr.extra()})
		return replacement{s, consent}, err
	})
	var openings []server
	for _, h := range replacements {
		openings = append(openings, slices.Repeat([]server{h.server}, int(min(h.Room, maxChildren)))...)
	}
	children := tr.childrenAt(level - 1)
	if tr.level != level || len(openings) <= len(children) || slices.ContainsFunc(replacements, func(h replacement) bool { return !h.Granted }) {
		tr.retiring = false
		return
	}
	for i, c := range children {
		tr.moveChild(c, openings[i+1])
	}
	tr.progress.Until(t, tr.lasting(handoverTimeout), func() bool { return len(tr.childrenAt(level-1)) == 0 })
	if tr.level == level {
		tr.move = moveRequest{level: level - 1, setLevel: true, parent: openings[0].peer}
		tr.syncer.Kick()
	}
}

// replacementCandidates returns the servers that could take this one's children:
// first the server that it split from, which had them before, and then the others,
// nearest first.
func (tr *Tree) replacementCandidates(t *wire.Task) []server {
	within := radius(tr.level)
	if tr.extra() {
		within *= 2 // as far as a child may be from the server that made it one
	}
	known := serversFrom(tr.meshList())
	if tr.parent != nil {
		known = append(known, tr.parent.server)
	}
	near := slices.DeleteFunc(tr.nearestFirst(t, known), func(s server) bool {
		return s.level < tr.level || tr.distances[s.peer.ID].hops > within
	})
	if i := slices.IndexFunc(near, func(s server) bool { return s.peer.ID == tr.splitFrom.ID }); i > 0 {
		near = slices.Concat(near[i:i+1], near[:i], near[i+1:])
	}
	return near
}

// serveRetire answers a neighbour that wants to retire. Two neighbours could each
// leave their children to the other, so one that offers room also promises to stay.
func (tr *Tree) serveRetire(req wire.Request[*Retire, *Consent]) {
	level := int(min(req.Body.Level, maxLevel))
	if level == 0 || tr.retiring || !tr.underloaded() {
		req.Reply(&Consent{})
		return
	}
	room := tr.room(level - 1)
	if tr.extra() && !req.Body.Extra {
		room = 0 // the extra one goes, so that the tree returns to the shape that it had
	}
	if room > 0 && level == tr.level {
		tr.stayUntil = tr.in(minTenure / 2)
	}
	req.Reply(&Consent{Granted: true, Room: uint32(room)})
}
