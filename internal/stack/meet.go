package stack

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxMet bounds the discovered peers that a node remembers.
	maxMet = 64
	// mergePeriod spaces the dials to those peers, so that a newcomer on a large LAN is
	// not dialled by everyone at once.
	mergePeriod = 10 * time.Second
)

// metPeer is a peer that was discovered outside the overlay, and given to
// [Stack.Meet].
type metPeer struct {
	peer    wire.Peer
	checked bool // we have merged with it, or its network's parameters rule that out
}

// Meet tells the stack of a peer that should be in the same network, as mDNS
// does. The node may join through it, or later merge with its part of the network.
func (s *Stack) Meet(p wire.Peer) {
	i := slices.IndexFunc(s.met, func(m *metPeer) bool { return m.peer.ID == p.ID })
	switch {
	case i >= 0:
		s.met[i].peer = p
	case len(s.met) >= maxMet:
		s.met[s.env.Rand().IntN(maxMet)] = &metPeer{peer: p}
	default:
		if s.met = append(s.met, &metPeer{peer: p}); len(s.met) == 1 {
			s.env.Every(mergePeriod, s.env.NewJob(s.mergeWithMet).Kick)
		}
	}
}

// mergeWithMet picks a discovered peer at random and merges with its overlay, since
// it may have started a separate network.
func (s *Stack) mergeWithMet(t *wire.Task) {
	if !s.Joined() || s.disk.aside {
		return
	}
	isolated := len(s.Overlay.Table()) == 0
	unchecked := slices.DeleteFunc(slices.Clone(s.met), func(m *metPeer) bool {
		return m.checked && !isolated || s.env.Down(m.peer)
	})
	if len(unchecked) == 0 {
		return
	}
	m := unchecked[s.env.Rand().IntN(len(unchecked))]
	d, err := describe.Call(t, s.env, m.peer, &wire.Empty{})
	if err == nil && d.Member {
		// Networks with different parameters cannot become one.
		m.checked = s.Params.Agree(d.Params) != nil || s.Overlay.Merge(t, m.peer) == nil
	}
}

// candidates returns the peers to try now, or why there is none.
func (s *Stack) candidates(t *wire.Task) (peers []wire.Peer, err error) {
	if s.config.Find != nil {
		peers, err = s.config.Find(t)
	}
	peers = slices.Concat(s.config.Join, peers)
	for _, m := range s.met {
		peers = append(peers, m.peer)
	}
	return slices.DeleteFunc(peers, func(p wire.Peer) bool { return p.ID == s.env.Self().ID }), err
}
