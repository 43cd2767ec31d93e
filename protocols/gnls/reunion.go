package gnls

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// reunionDelay gathers the peers that come back one by one as a partition heals.
const reunionDelay = 10 * time.Second

// lose remembers a peer that seems dead, and may only be cut off. One that says
// it is absent is neither.
func (s *Service) lose(p wire.Peer) {
	if s.env.Down(p) {
		s.lost.put(p.ID, p)
	}
}

// lookForReunion notices a neighbour that is back without having restarted, which
// means that a partition has healed.
func (s *Service) lookForReunion() {
	if s.lost.empty() {
		return
	}
	for _, l := range s.overlay.Table() {
		p := l.Node.Peer
		lost, found := s.lost.get(p.ID)
		if !found || s.env.Down(p) || l.Role == overlays.Finger || l.Role == overlays.Prefix {
			continue
		}
		s.lost.delete(p.ID)
		if !p.Newer(lost) {
			s.rechecker.after(reunionDelay)
		}
	}
}

// recheck shows this node's copies to their homes after a partition. A home on
// the other side may have written a higher version without knowing of them, and
// this side's home, which did know, may have died before the two could compare.
func (s *Service) recheck(t *wire.Task) error {
	// A lease may be from an owner that is one no more. Offers find that out.
	s.claims = nil
	s.giver.kick()
	return s.doubtAll(t, everywhere(), func(r row) bool { return r.is(flagLive) && !r.is(flagHome) })
}
