package gnls

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/roster"
)

const (
	// partialPeriod spaces the looks at the missing members. It costs no message while they are silent.
	partialPeriod = time.Second
	// maxChecked bounds the missing members that are called in one look.
	maxChecked = 8
)

// partial follows the members that a takeover could not reach. When one of them is back,
// the takeover starts again. When all have been forgotten, it is finished.
type partial struct {
	*node
	job     *wire.RetryingJob
	missing []wire.Peer // for any range that is Partial, or is being rebuilt
}

// rollCall finds out who may hold some places. Without a roster, nobody is ever missing.
func (n *node) rollCall(t *wire.Task, places overlays.Set) (roster.Attendance, error) {
	if n.config.Roster == nil {
		return roster.Attendance{}, nil
	}
	return n.config.Roster.RollCall(t, places)
}

func (p *partial) waitFor(members ...wire.Peer) {
	known := make(map[peer.ID]bool, len(p.missing))
	for _, m := range p.missing {
		known[m.ID] = true
	}
	for _, m := range members {
		if !known[m.ID] {
			p.missing = append(p.missing, m)
		}
	}
}

func (p *partial) names() []peer.ID { return namesOf(p.missing) }

func namesOf(members []wire.Peer) (ids []peer.ID) {
	for _, m := range members[:min(len(members), roster.MaxNamed)] {
		ids = append(ids, m.ID)
	}
	return ids
}

func (p *partial) kick() {
	if len(p.missing) > 0 {
		p.job.Kick()
	}
}

func (p *partial) remembered(m wire.Peer) bool {
	standing, _ := p.config.Roster.Standing(m)
	return standing != roster.Forgotten
}

func (p *partial) check(t *wire.Task) error {
	if !slices.ContainsFunc(p.missing, p.remembered) {
		p.collector.collectFromMirror(t, p.ranges.In(ranges.Rebuilding, ranges.Partial))
	}
	var heard []wire.Peer
	back := len(p.ranges.In(ranges.Rebuilding, ranges.Partial)) == 0 // then nothing waits
	p.missing = slices.DeleteFunc(p.missing, func(m wire.Peer) bool {
		standing, latest := p.config.Roster.Standing(m)
		if standing == roster.Heard && len(heard) < maxChecked {
			heard = append(heard, latest)
		}
		// One that has left may have handed its rows to a member that we have yet to ask.
		back = back || standing == roster.Left
		return standing == roster.Forgotten
	})
	if len(p.missing) == 0 {
		// They may have died in the middle of a heal, before they could tell anybody of it.
		if len(p.ranges.In(ranges.Partial)) > 0 {
			p.scrubber.schedule(true)
		}
		p.move(everywhere(), ranges.MembersForgotten)
	}
	// A member's reports may reach us by other links than our own. Starting again costs a
	// rebuild, so first make sure that it answers.
	if !back {
		t.All(len(heard), func(t *wire.Task, i int) {
			_, err := peekMethod.Call(t, p.env, heard[i], &PeekRequest{Prefix: overlays.ID{}.Bytes()})
			back = back || err == nil
		})
	}
	if back {
		p.missing = nil
		p.move(everywhere(), ranges.MemberReturned)
	}
	return nil
}
