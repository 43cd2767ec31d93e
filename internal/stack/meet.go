package stack

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxMet bounds the peers that a node remembers hearing of.
	maxMet = 64
	// greetPeriod spaces the dials to those peers, so that a newcomer on a large
	// LAN is not dialled by everyone at once.
	greetPeriod = 10 * time.Second
)

// acquaintance is a peer that was heard of outside the overlay.
type acquaintance struct {
	peer    wire.Peer
	greeted bool // it was found in this overlay, or merged with
}

// Meet tells the stack of a peer that should be in the same network, as mDNS
// does. The node may join through it, or later merge with its part of the network.
func (s *Stack) Meet(p wire.Peer) {
	i := slices.IndexFunc(s.met, func(a *acquaintance) bool { return a.peer.ID == p.ID })
	switch {
	case i >= 0:
		s.met[i].peer = p
	case len(s.met) >= maxMet:
		s.met[s.env.Rand().IntN(maxMet)] = &acquaintance{peer: p}
	default:
		if s.met = append(s.met, &acquaintance{peer: p}); len(s.met) == 1 {
			s.env.Every(greetPeriod, s.env.NewJob(s.greet).Kick)
		}
	}
}

// greet merges with one peer that may have started the network apart.
func (s *Stack) greet(t *wire.Task) {
	if !s.Joined() {
		return
	}
	cutOff := len(s.Overlay.Table()) == 0
	strangers := slices.DeleteFunc(slices.Clone(s.met), func(a *acquaintance) bool {
		return a.greeted && !cutOff || s.env.Down(a.peer)
	})
	if len(strangers) == 0 {
		return
	}
	a := strangers[s.env.Rand().IntN(len(strangers))]
	d, err := describe.Call(t, s.env, a.peer, &wire.Empty{})
	if err == nil && d.Member {
		// Networks with different parameters cannot become one.
		a.greeted = s.Params.Agree(d.Params) != nil || s.Overlay.Merge(t, a.peer) == nil
	}
}

// candidates returns the peers to try now, or why there is none.
func (s *Stack) candidates(t *wire.Task) (peers []wire.Peer, err error) {
	if s.config.Find != nil {
		peers, err = s.config.Find(t)
	}
	peers = slices.Concat(s.config.Join, peers)
	for _, a := range s.met {
		peers = append(peers, a.peer)
	}
	return slices.DeleteFunc(peers, func(p wire.Peer) bool { return p.ID == s.env.Self().ID }), err
}
