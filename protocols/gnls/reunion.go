package gnls

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// When a partition heals, the two sides' owners compare their ranges. That is not
// enough if one side lost a range just before: the other side's owner is whole
// there, so nobody repairs it, and the copies under other keys and their homes
// never hear of each other. So a node that notices a heal doubts all that it holds.
// It also repairs again what it has repaired, since the nodes that it could not ask
// then may never have missed it.

const (
	// reunionDelay gathers the peers that come back one by one. It is also the least
	// time between two rechecks that a peer can cause.
	reunionDelay = 10 * time.Second
	// Each audit doubts one of scrubParts parts of an owner's copies. In a large
	// network, that catches up with a heal that only distant nodes noticed.
	scrubParts = 24
)

// Reunited says that this node has just merged with a peer's part of the overlay.
// A part that restarted was never missed, so it tells the peer, and then the table
// that the merge has made.
func (s *Service) Reunited(with wire.Peer) {
	tell := func(p wire.Peer) { reunited.Start(s.env, p, &wire.Empty{}, func(*wire.Empty, error) {}) }
	tell(with)
	s.rechecker.after(reunionDelay)
	s.env.After(reunionDelay, func() {
		for _, p := range overlays.Peers(s.overlay) {
			tell(p)
		}
	})
}

func (s *Service) serveReunited(req wire.Request[*wire.Empty, *wire.Empty]) {
	req.Reply(&wire.Empty{})
	s.rechecker.after(reunionDelay)
}

// Miss says that this node has started the network again without some of its
// members, which may be running all the same.
func (s *Service) Miss(members []wire.Peer) {
	for _, p := range members {
		s.missed.put(p.ID, struct{}{})
	}
}

// lose remembers a peer that seems dead, and may only be cut off. One that says
// it is absent is neither.
func (s *Service) lose(p wire.Peer) {
	s.believe(p, nil)
	if r := s.replica(p.ID); r != nil {
		r.promised = nil
	}
	if s.env.Down(p) {
		s.lost.put(p.ID, p)
	}
}

// lookForReunion notices a missed member, or a neighbour that is back without
// having restarted.
func (s *Service) lookForReunion() {
	if s.lost.empty() && s.missed.empty() {
		return
	}
	for _, l := range s.overlay.Table() {
		p := l.Node.Peer
		if _, missed := s.missed.get(p.ID); missed {
			s.missed = recent[peer.ID, struct{}]{}
			s.Reunited(p)
		}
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

func (s *Service) recheck(t *wire.Task) error {
	// A lease may be from an owner that is one no more. Offers find that out.
	s.claims = nil
	s.giver.kick()
	s.repairer.kick()
	return s.doubtAll(t, everywhere(), anyRow)
}

func (s *Service) repairAgain(t *wire.Task) error {
	asked := s.repaired
	if len(asked) == 0 {
		return nil
	}
	if err := s.repair(t, &s.repaired); err != nil {
		return err
	}
	s.repaired = s.repaired.Minus(asked)
	return nil
}

// audit compares all ranges with their replicas, and checks one part of the copies
// with their homes. The clock picks the part, so that restarts skip none for good.
func (s *Service) audit(t *wire.Task) {
	s.unsync(s.owned, "")
	part := s.env.Now().Unix() / int64(auditPeriod.Seconds()) % scrubParts
	if err := s.doubtAll(t, s.owned, func(r row) bool { return int64(r.slot.name()[0]%scrubParts) == part }); err != nil {
		log.Warnf("check the stored copies: %v", err)
	}
}
