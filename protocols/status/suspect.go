package status

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// suspectFor is how long a node repeats a suspicion, in case the report that
	// first carried it is overtaken by a later one, and so dropped.
	suspectFor  = 20 * time.Second
	maxSuspects = 64
)

// suspicion is a member that this node found unreachable.
type suspicion struct {
	suspect *Suspect
	until   time.Time // zero until it has been reported
}

// suspect acts on a peer that this node has found unreachable. Several nodes
// find the same one, so each waits a little for another to speak first.
func (s *Status) suspect(p wire.Peer) {
	e := s.table.entries[p.ID]
	if e == nil || e.suspected || !s.table.live(e) || e.version.epoch > p.Contact().GetEpoch() {
		return
	}
	suspect := &Suspect{Peer: []byte(p.ID), Epoch: e.version.epoch, Number: e.version.number}
	s.env.After(time.Duration(s.env.Rand().Int64N(int64(2*Step))), func() {
		if s.table.suspect(suspect) {
			s.suspicions = append(s.suspicions, suspicion{suspect: suspect})
			s.reportSoon()
		}
	})
}

func (s *Status) suspectsToReport(now time.Time) (suspects []*Suspect) {
	s.suspicions = slices.DeleteFunc(s.suspicions, func(x suspicion) bool { return !x.until.IsZero() && now.After(x.until) })
	// The newest come last, and matter most.
	for i := max(len(s.suspicions)-maxSuspects, 0); i < len(s.suspicions); i++ {
		suspects = append(suspects, s.suspicions[i].suspect)
	}
	for i := range s.suspicions {
		if s.suspicions[i].until.IsZero() {
			s.suspicions[i].until = now.Add(suspectFor)
		}
	}
	return suspects
}

// applySuspects acts on the suspects in a new report.
func (s *Status) applySuspects(r *Report) {
	self := s.env.Self()
	for _, suspect := range r.Suspects {
		switch {
		case string(suspect.Peer) != string(self.ID):
			s.table.suspect(suspect)
		case suspect.Epoch == self.Contact().GetEpoch() && suspect.Number == s.number:
			s.reportSoon()
		}
	}
}

// recheck handles a report from a member that this node has declared down. The
// report may have been sent before the member died, so it pings the member. It does
// so only once, or one broken link would keep both ends reporting.
func (s *Status) recheck(e *entry, r *Report) {
	p, _ := wire.PeerFrom(r.Contact)
	down := s.env.Down(p)
	if down && !e.rechecked {
		s.env.Check(protocol, p)
	}
	e.rechecked = down
}
