package stack

import (
	"errors"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/protocols/mirror"
)

const (
	// mirrorLag is for how long a mirror may be behind the members that it reaches before that counts.
	mirrorLag = 30 * time.Second
	// fillWait is how long a new mirror keeps its node from being ready. One of millions of records takes longer.
	fillWait = 10 * time.Second
)

func (s *Stack) startMirror() {
	if s.Mirror != nil && !s.leaving {
		s.Mirror.Start(mirror.Peers{Records: s.Records, Roster: s.Roster, Topics: s.Cast.Topics, Status: s.Cast.Status}, s.Changed.Raise)
		s.mirrorStarted = s.env.Now()
	}
}

func (s *Stack) awaitsMirror() bool {
	if s.Mirror == nil || s.env.Now().Sub(s.mirrorStarted) > fillWait {
		return false
	}
	state, kept := s.Mirror.State()
	return kept && !state.Filled
}

// addSiteHealth names the members that keep sites and mirrors from working, where those are in use.
func (s *Stack) addSiteHealth(h *Health) {
	census := s.Roster.Census()
	if census.TooOld.Count > 0 && (census.Sites > 0 || len(census.Mirrors) > 0 || s.Mirror != nil && s.Mirror.InUse()) {
		h.Notes = append(h.Notes, fmt.Sprintf("these members are too old for sites and mirrors: %s. Upgrade them. Until then their keys may have all copies at one site, "+
			"and mirrors, histories and watchers lack the records whose home they are", census.TooOld))
	}
	if census.Sites < 2 {
		return
	}
	if s.Params.Replicas == 1 {
		h.Notes = append(h.Notes, "the network has one replica, so a key's copies cannot span its sites")
	} else if census.WithoutSite.Count > 0 {
		h.Notes = append(h.Notes, fmt.Sprintf("these members have no site, so their keys may have all copies at one: %s. Give each its Config.Site", census.WithoutSite))
	}
}

func (s *Stack) addMirrorHealth(h *Health) {
	if s.Mirror == nil {
		return
	}
	state, kept := s.Mirror.State()
	if state.Behind == 0 || s.mirrorBehindSince.IsZero() {
		s.mirrorBehindSince = s.env.Now()
	}
	switch {
	case !kept:
	case errors.Is(state.Fault, store.ErrFull):
		h.Failing = append(h.Failing, "the disk is full, so the mirror is falling behind: free some space")
	case state.Fault != nil:
		h.Failing = append(h.Failing, "the mirror cannot be written: "+state.Fault.Error())
	case s.awaitsMirror():
	case !state.Filled:
		h.Degraded = append(h.Degraded, "the mirror is still being filled, so this node cannot yet answer for every record alone: wait")
	case s.env.Now().Sub(s.mirrorBehindSince) > mirrorLag && s.Roster.Census().TooOld.Count == 0:
		h.Degraded = append(h.Degraded, "the mirror is catching up with members that it can reach: if that lasts, check this machine's load and links")
	}
}
