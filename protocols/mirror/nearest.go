package mirror

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/roster"
)

const (
	// maxAsked bounds the mirrors that one question goes to. The next is asked when one has failed,
	// or has not replied within lookupStagger or historyStagger.
	maxAsked       = 4
	lookupStagger  = 250 * time.Millisecond
	historyStagger = time.Second
	// maxPages is enough to list 25 million records.
	maxPages = 1 << 16
)

var errNoMirror = errors.New("no member keeps a mirror, so there is no history: give one Config.Mirror, or give each its Config.Site")

// mirrors returns those to ask, nearest first: this node's own, then those of its site, and then by
// round trip. Its own comes last until it is filled.
func (s *Service) mirrors() (peers []wire.Peer) {
	if s.own != nil && (s.own.note.Filled && s.own.fault == nil || !s.joined()) {
		return []wire.Peer{s.env.Self()}
	}
	if !s.joined() {
		return nil
	}
	members := slices.DeleteFunc(slices.Clone(s.peers.Roster.Census().Mirrors), func(m roster.Member) bool {
		return m.Peer.ID == s.env.Self().ID || !m.Alive || s.env.Down(m.Peer)
	})
	site := s.peers.Roster.Site()
	slices.SortStableFunc(members, func(a, b roster.Member) int {
		return cmp.Or(cmp.Compare(a.Distance(site), b.Distance(site)), cmp.Compare(s.roundTrip(a.Peer.ID), s.roundTrip(b.Peer.ID)))
	})
	for _, m := range members[:min(len(members), maxAsked)] {
		peers = append(peers, m.Peer)
	}
	if s.own != nil {
		peers = append(peers, s.env.Self())
	}
	return peers
}

func (s *Service) roundTrip(id peer.ID) time.Duration {
	if rtt, measured := s.env.RTT(id); measured {
		return rtt
	}
	return time.Hour
}

// whyNoMirror is for when there is none to ask.
func (s *Service) whyNoMirror() error {
	if !s.joined() {
		return overlays.ErrNotJoined
	}
	var ids []peer.ID
	mirrors := s.peers.Roster.Census().Mirrors
	for _, m := range mirrors[:min(len(mirrors), roster.MaxNamed)] {
		ids = append(ids, m.Peer.ID)
	}
	if len(ids) == 0 {
		return errNoMirror
	}
	return fmt.Errorf("every member that keeps a mirror is unreachable: %s. Try again when one is back", roster.Names(ids, len(mirrors)))
}

// askNearest returns the first reply of any mirror, and which that was.
func askNearest[Q, R proto.Message](t *wire.Task, s *Service, m wire.Method[Q, R], q Q, stagger time.Duration) (reply R, from wire.Peer, err error) {
	mirrors := s.mirrors()
	if len(mirrors) == 0 {
		return reply, from, s.whyNoMirror()
	}
	var got struct {
		reply   R
		from    wire.Peer
		err     error
		waiting int
		changed wire.Signal
	}
	ended := func() bool { return !got.from.IsZero() || got.waiting == 0 }
	for i, p := range mirrors {
		got.waiting++
		m.Start(s.env, p, q, func(reply R, err error) {
			if got.waiting--; err == nil && got.from.IsZero() {
				got.reply, got.from = reply, p
			}
			got.err = cmp.Or(got.err, err)
			got.changed.Raise()
		})
		if i == len(mirrors)-1 {
			stagger = 2 * diskTimeout
		}
		if got.changed.Until(t, stagger, ended); !got.from.IsZero() {
			return got.reply, got.from, nil
		}
	}
	return reply, from, fmt.Errorf("no mirror has answered: %w", cmp.Or(got.err, wire.ErrTimeout))
}

// askPages asks the nearest mirror, and then that same mirror for as long as use returns another request.
func askPages[Q, R proto.Message](t *wire.Task, s *Service, m wire.Method[Q, R], q Q, stagger time.Duration, use func(wire.Peer, R) (next Q, more bool, err error)) error {
	reply, from, err := askNearest(t, s, m, q, stagger)
	for more, pages := false, 1; err == nil; reply, err = m.Call(t, s.env, from, q) {
		if pages++; pages > maxPages {
			return errMalformed
		}
		if q, more, err = use(from, reply); !more || err != nil {
			break
		}
	}
	return err
}
