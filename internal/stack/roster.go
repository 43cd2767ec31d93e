package stack

import (
	"bytes"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/roster"
)

const (
	// offersPeriod is how soon a change of this node's services is reported.
	offersPeriod = time.Second
	// twinPeriod spaces the looks for a twin that peers can cause.
	twinPeriod = 10 * time.Second
)

// buildRoster makes the roster, and what acts on a fault of this node's own.
func (s *Stack) buildRoster() {
	st := s.config.Store
	if s.client != "" {
		st = nil
	}
	hooks := roster.Hooks{Offers: s.hashOffers, DiskFailed: func() bool { return s.disk.fault != nil }, Merge: s.merge, Twin: s.suspectTwin}
	if s.Mirror != nil {
		hooks.Describe = s.Mirror.Describe
	}
	s.Roster = roster.New(s.env, s.Overlay, s.Tree, st, *s.config.Roster, hooks)
	s.clock.start()
	if s.config.Services == nil || s.client != "" {
		return
	}
	var reported []byte
	s.env.Every(offersPeriod, func() {
		if now := s.hashOffers(); !bytes.Equal(now, reported) && s.Cast.Status != nil {
			reported = now
			s.Cast.Status.Changed()
		}
	})
}

// merge joins this node's overlays with those of a member that was unreachable.
func (s *Stack) merge(t *wire.Task, via wire.Peer) {
	// The roster probes again for as long as the member's reports do not arrive.
	if s.Overlay.Merge(t, via) == nil && s.Cast.Overlay != nil && s.Cast.Overlay != s.Overlay {
		_ = s.Cast.Overlay.Merge(t, via)
	}
}

// suspectTwin looks whether another process runs under this node's peer ID, at some addresses.
func (s *Stack) suspectTwin(p wire.Peer) {
	if now := s.env.Now(); s.config.Twin != nil && now.Sub(s.twinChecked) >= twinPeriod {
		s.twinChecked = now
		s.env.Go(func(t *wire.Task) { _ = s.config.Twin(t, p) }) // it stops the node itself
	}
}
