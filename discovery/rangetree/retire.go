package rangetree

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// minTenure is how long a server stays after it was made, or promised to stay.
	minTenure tics = 4
	// handoverLimit bounds the wait for a retiring server's children to move.
	handoverLimit tics = 10
)

// tenure is what decides whether a server may give up its top level.
type tenure struct {
	stayUntil time.Time
	retiring  bool
	// maker is the server that split to make this one, if it was made for load.
	maker wire.Peer
}

func (t *tenure) extra() bool { return !t.maker.IsZero() }

// heir is a neighbour that agreed to a retirement.
type heir struct {
	server
	*Consent
}

func (tr *Tree) underloaded() bool {
	return tr.gauge.load < minLoad && len(tr.fans)+len(tr.copied) == 0
}

// considerRetiring is the paper's self-destruction. An idle server gives up its
// top level if the servers near enough to take its children are all idle too,
// agree, and have room. One that nobody could replace stays.
func (tr *Tree) considerRetiring(t *wire.Task) {
	level := tr.level
	if level == 0 || !tr.underloaded() || !tr.past(tr.stayUntil) || tr.wish != (wish{}) {
		return
	}
	near := tr.standIns(t)
	if len(near) == 0 || tr.level != level || !tr.past(tr.stayUntil) {
		return
	}
	tr.retiring = true
	heirs := gather(tr, t, near, func(t *wire.Task, s server) (heir, error) {
		consent, err := retire.Call(t, tr.env, s.peer, &Retire{Level: uint32(level), Extra: tr.extra()})
		return heir{s, consent}, err
	})
	var seats []server
	for _, h := range heirs {
		seats = append(seats, slices.Repeat([]server{h.server}, int(min(h.Room, maxChildren)))...)
	}
	children := tr.childrenAt(level - 1)
	if tr.level != level || len(seats) <= len(children) || slices.ContainsFunc(heirs, func(h heir) bool { return !h.Granted }) {
		tr.retiring = false
		return
	}
	for i, c := range children {
		tr.send(c, seats[i+1])
	}
	tr.progress.Until(t, tr.lasting(handoverLimit), func() bool { return len(tr.childrenAt(level-1)) == 0 })
	if tr.level == level {
		tr.wish = wish{level: level - 1, setLevel: true, parent: seats[0].peer}
		tr.climbing.Kick()
	}
}

// standIns returns the servers that could take this one's place: its maker, whose
// children these were, and then the nearest first.
func (tr *Tree) standIns(t *wire.Task) []server {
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
	if i := slices.IndexFunc(near, func(s server) bool { return s.peer.ID == tr.maker.ID }); i > 0 {
		near = slices.Concat(near[i:i+1], near[:i], near[i+1:])
	}
	return near
}

// serveRetire agrees only with a promise to stay, so two neighbours never leave
// their children to each other.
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
