package stack

import (
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/roster"
)

// Found is the outcome of a search for a service.
type Found struct {
	discovery.Answer
	// Missing is set only if there is no provider. It names unreachable members that
	// may be providers, or may know of some.
	Missing []peer.ID
}

// FindService asks a service's directories. If they list nobody, that may be because they, or
// the providers, are on the far side of a partition. So it then asks the members whose last
// report named the service.
func (s *Stack) FindService(t *wire.Task, q discovery.Query) (found Found, err error) {
	if q, err = q.Normalize(); err == nil {
		found.Answer, err = s.Services.Find(t, q)
	}
	if err != nil || len(found.Providers) > 0 || s.Roster == nil {
		return found, err
	}
	offering, cutOff, err := s.Roster.Offering(t, offerName(q.Scheme, q.Service))
	t.All(len(offering), func(t *wire.Task, i int) {
		m := offering[i]
		if !m.Alive {
			cutOff = append(cutOff, m)
			return
		}
		switch p, failed := s.Services.Survey.Ask(t, q, m.Peer, &found.Messages); {
		case p.Confirmed && q.Range == 0 && p.Range == 0: // only the tree knows who is within a range
			found.Providers = append(found.Providers, p)
		case failed != nil && !errors.Is(failed, wire.ErrNotRunning):
			cutOff = append(cutOff, m)
		}
	})
	if len(found.Providers) > 0 {
		slices.SortStableFunc(found.Providers, discovery.ByRTT)
		found.Providers = found.Providers[:min(len(found.Providers), q.Most())]
		return found, nil
	}
	for _, m := range cutOff {
		if len(found.Missing) < roster.MaxNamed && !slices.Contains(found.Missing, m.Peer.ID) {
			found.Missing = append(found.Missing, m.Peer.ID)
		}
	}
	return found, err
}

func offerName(scheme, service string) string { return scheme + " " + service }

func (s *Stack) hashOffers() []byte {
	if s.Services == nil {
		return nil
	}
	var names []string
	for _, o := range s.Services.Offers() {
		if o.Healthy {
			names = append(names, offerName(o.Scheme, o.Service))
		}
	}
	return roster.HashOffers(names...)
}
