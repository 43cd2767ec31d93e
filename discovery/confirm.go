package discovery

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// probeTimeout bounds the wait for providers that may be dead.
	probeTimeout = 3 * time.Second
	// probeGrace is added to the wait for stragglers, to cover a busy machine.
	probeGrace = 20 * time.Millisecond
	// resendTimeout is the wait for a provider that is known to be much nearer
	// than those that have answered. It covers a packet that is lost twice.
	resendTimeout = time.Second
)

// ranked orders advertisements by their estimated distance from origin.
func ranked(origin *Coordinate, ads []*Ad) []Provider {
	providers := make([]Provider, len(ads))
	for i, ad := range ads {
		providers[i] = Provider{Ad: ad, RTT: origin.Estimate(ad.Coordinate)}
	}
	slices.SortStableFunc(providers, ByRTT)
	return providers
}

// ByRTT orders providers, nearest first.
func ByRTT(a, b Provider) int { return cmp.Compare(a.RTT, b.RTT) }

// Candidates returns the latest advertisement of each provider if it matches the
// query, nearest first as far as can be told without a probe.
func (s *Survey) Candidates(q Query, ads []*Ad) []Provider {
	ads = slices.Clone(ads)
	slices.SortStableFunc(ads, func(a, b *Ad) int { return cmp.Or(cmp.Compare(a.Peer.ID, b.Peer.ID), byVersion(b, a)) })
	ads = slices.CompactFunc(ads, func(a, b *Ad) bool { return a.Peer.ID == b.Peer.ID })
	providers := ranked(q.Origin, slices.DeleteFunc(ads, func(ad *Ad) bool { return !q.Matches(ad) }))
	for i, p := range providers {
		if rtt, measured := s.env.RTT(p.Peer.ID); measured {
			providers[i].RTT = rtt
		}
	}
	slices.SortStableFunc(providers, ByRTT)
	return providers
}

// Confirm turns directories' lists, which may be stale, into an answer. Providers
// that cannot be dialled or are slow to answer come last, unconfirmed.
func (s *Survey) Confirm(t *wire.Task, q Query, ads []*Ad) Answer {
	if q.Raw {
		return Answer{Providers: s.Candidates(q, ads)}
	}
	all := s.ProbeUntil(t, q, ads, q.Most())
	slow := slices.DeleteFunc(all.Silent, func(p Provider) bool { return s.env.Down(p.Peer) })
	providers := slices.Concat(all.Confirmed, all.Clients, slow)
	return Answer{Providers: providers[:min(len(providers), q.Most())], Messages: all.Messages}
}

// ProbeUntil probes the candidates, nearest first, until it has confirmed as many as
// are wanted. It returns the sum of its rounds.
func (s *Survey) ProbeUntil(t *wire.Task, q Query, ads []*Ad, want int) (all Round) {
	for rest := s.Candidates(q, ads); len(rest) > 0 && len(all.Confirmed) < want; {
		count := min(len(rest), want-len(all.Confirmed))
		round := s.Probe(t, q, rest[:count], count)
		all.Confirmed = append(all.Confirmed, round.Confirmed...)
		all.Silent = append(all.Silent, round.Silent...)
		all.Clients = append(all.Clients, round.Clients...)
		all.Messages, rest = all.Messages+round.Messages, rest[count:]
	}
	slices.SortStableFunc(all.Confirmed, ByRTT)
	return all
}

// Round is the outcome of probing some providers. It leaves out those that are
// gone, or no longer offer what was asked for.
type Round struct {
	Confirmed []Provider // nearest first
	Silent    []Provider // had not answered when the round ended, so are at least that far
	Clients   []Provider // cannot be dialled, so were not asked
	Messages  int
}

// Probe asks providers, all at once, whether they still match a query. Once
// enough have said yes it waits little longer, since one that is much slower is
// not among the nearest.
func (s *Survey) Probe(t *wire.Task, q Query, providers []Provider, enough int) Round {
	var round Round
	var changed wire.Signal
	began, open := s.env.Now(), 0
	pending, over := make([]bool, len(providers)), false
	for i, p := range providers {
		if !p.Dialable() && p.Peer.ID != s.env.Self().ID {
			round.Clients = append(round.Clients, p)
			continue
		}
		pending[i] = true
		open++
		s.env.Go(func(t *wire.Task) {
			p, err := s.confirm(t, q, p, &round.Messages)
			if over {
				return
			}
			if p.Confirmed {
				round.Confirmed = append(round.Confirmed, p)
			}
			pending[i] = err != nil && !wire.Gone(err)
			open--
			changed.Raise()
		})
	}
	changed.Until(t, probeTimeout, func() bool { return open == 0 || len(round.Confirmed) >= enough })
	if open > 0 && len(round.Confirmed) >= max(enough, 1) {
		changed.Until(t, s.env.Now().Sub(began)/4+probeGrace, func() bool { return open == 0 })
		changed.Until(t, resendTimeout, func() bool {
			slices.SortStableFunc(round.Confirmed, ByRTT)
			return open == 0 || !s.awaitsNearer(providers, pending, round.Confirmed[max(enough, 1)-1].RTT/2)
		})
	}
	over = true
	for i, p := range providers {
		if pending[i] {
			p.RTT = max(p.RTT, s.env.Now().Sub(began))
			round.Silent = append(round.Silent, p)
		}
	}
	slices.SortStableFunc(round.Confirmed, ByRTT)
	return round
}

// awaitsNearer reports whether a provider that has not answered yet has a measured
// round trip below within.
func (s *Survey) awaitsNearer(providers []Provider, pending []bool, within time.Duration) bool {
	for i, p := range providers {
		if rtt, measured := s.env.RTT(p.Peer.ID); pending[i] && measured && rtt < within && !s.env.Down(p.Peer) {
			return true
		}
	}
	return false
}

// Ask asks a node that no directory has listed whether it matches a query. It adds the
// requests that it sends to messages.
func (s *Survey) Ask(t *wire.Task, q Query, node wire.Peer, messages *int) (Provider, error) {
	unknown := &Ad{Claim: &Claim{Scheme: q.Scheme, Service: q.Service, Provider: new(wire.Contact), Withdrawn: true}, Peer: node}
	return s.confirm(t, q, Provider{Ad: unknown, RTT: Unknown}, messages)
}

func (s *Survey) confirm(t *wire.Task, q Query, p Provider, messages *int) (_ Provider, err error) {
	ask := &Probe{Scheme: p.Scheme, Service: p.Service, Epoch: p.Provider.Epoch, Serial: p.Serial}
	var reply *ProbeReply
	// A probe that had to wait for a handshake measures nothing, so a second follows.
	for try, measured := 0, false; try < 2 && !measured; try++ {
		if p.Peer.ID != s.env.Self().ID {
			*messages++
		}
		t.Wait(func(wake func()) { s.send(p.Peer, ask, func(r *ProbeReply, e error) { reply, err = r, e; wake() }) })
		if err != nil || !reply.Offered {
			return p, err
		}
		var rtt time.Duration
		if rtt, measured = s.env.RTT(p.Peer.ID); measured {
			p.RTT = rtt
		}
	}
	if reply.Newer != nil {
		ad, err := Open(t, s.env, reply.Newer)
		if err != nil || ad.Peer.ID != p.Peer.ID {
			return p, err
		}
		p.Ad = ad
	}
	p.Confirmed = q.Matches(p.Ad)
	return p, nil
}
