package rangetree

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

// consider keeps the providers in an answer that are in range and still there.
// A raw query takes them in the server's order, and checks no more than it needs.
func (s *search) consider(t *wire.Task, st *step) {
	listings := st.referral.GetListings()
	listings = listings[:min(len(listings), discovery.MaxLimit)]
	for len(listings) > 0 && !s.enough() {
		count := len(listings)
		if s.q.Raw {
			count = min(count, s.q.Most()-len(s.found))
		}
		ads := slices.DeleteFunc(discovery.OpenAll(t, s.tr.env, listings[:count]), s.skip)
		ads, listings = s.inRange(t, ads, st.peer), listings[count:]
		if s.q.Raw {
			for _, ad := range ads {
				s.found = append(s.found, discovery.Provider{Ad: ad, RTT: s.q.Origin.Estimate(ad.Coordinate)})
			}
		} else {
			s.confirm(t, ads)
		}
	}
}

// confirm probes providers, nearest first. One that is silent may only be overloaded
// by a flash crowd, so a miss is then not final.
func (s *search) confirm(t *wire.Task, ads []*discovery.Ad) {
	round := s.tr.survey.ProbeUntil(t, s.q, ads, s.q.Most()-len(s.found))
	s.found, s.messages = slices.Concat(s.found, round.Confirmed, round.Clients), s.messages+round.Messages
	if len(round.Silent) > 0 {
		s.uncertain = cmp.Or(s.uncertain, fmt.Errorf("provider %s is listed, but is slow to answer", round.Silent[0].Peer))
	}
}

func (s *search) skip(ad *discovery.Ad) bool {
	if !s.q.Matches(ad) || slices.ContainsFunc(s.tried, func(old *discovery.Ad) bool { return old.Peer.ID == ad.Peer.ID }) {
		return true
	}
	s.tried = append(s.tried, ad)
	return false
}

// inRange keeps the providers within both their own range and the asker's. One
// that cannot be dialled counts as being at the server that named it.
func (s *search) inRange(t *wire.Task, ads []*discovery.Ad, server wire.Peer) []*discovery.Ad {
	span := func(ad *discovery.Ad) int { return min(spanOf(ad.Range), spanOf(uint32(s.q.Range))) }
	at := func(ad *discovery.Ad) wire.Peer {
		if ad.Dialable() || s.tr.isSelf(ad.Peer) {
			return ad.Peer
		}
		return server
	}
	var peers []wire.Peer
	for _, ad := range ads {
		if span(ad) == everywhere {
			continue
		}
		// A provider that seems too far may have been measured at a bad moment.
		if hops, _ := s.tr.hops(at(ad).ID); hops > span(ad) {
			delete(s.tr.distances, at(ad).ID)
		}
		peers = append(peers, at(ad))
	}
	if len(peers) == 0 {
		return ads
	}
	s.messages += s.tr.measureAll(t, peers)
	return slices.DeleteFunc(ads, func(ad *discovery.Ad) bool {
		hops, measured := s.tr.hops(at(ad).ID)
		if span(ad) != everywhere && !measured && !s.tr.env.Down(at(ad)) {
			s.uncertain = cmp.Or(s.uncertain, fmt.Errorf("the distance to provider %s could not be measured", ad.Peer))
		}
		return span(ad) != everywhere && (!measured || hops > span(ad))
	})
}

func (s *search) result() []discovery.Provider {
	if !s.q.Raw {
		slices.SortStableFunc(s.found, func(a, b discovery.Provider) int {
			if a.Confirmed != b.Confirmed {
				if a.Confirmed {
					return -1
				}
				return 1
			}
			return cmp.Compare(a.RTT, b.RTT)
		})
	}
	return s.found[:min(len(s.found), s.q.Most())]
}
