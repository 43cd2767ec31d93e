package stack

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/roster"
)

// catchUpTime is how long replicas may be too few before that counts. Every join has some catch up.
const catchUpTime = 10 * time.Second

// Health says what is wrong with a node. Each sentence says what to do about it, and
// stays the same for as long as the fault does.
type Health struct {
	// Failing are faults of this node's own. Degraded are the network's.
	Failing, Degraded []string
	// Notes are settings that do not do what they were meant to. They do not lower the health.
	Notes []string
	// Unreachable counts the members that are, and Missing names the first few.
	Unreachable int
	Missing     []peer.ID
	// Partial is the share of all keys that this node owns and cannot call a miss final for.
	Partial float64
}

// Health describes the node as it is now. Call it now and then, since a shortage of replicas
// counts from the call that first saw it.
func (s *Stack) Health() (h Health) {
	if s.Roster == nil {
		return h
	}
	h.Failing = slices.DeleteFunc([]string{s.diskFault(), s.clockFault()}, func(fault string) bool { return fault == "" })
	if s.Joined() {
		s.addRosterHealth(&h)
		s.addRecordHealth(&h)
		s.addSiteHealth(&h)
		s.addMirrorHealth(&h)
	}
	return h
}

func (s *Stack) diskFault() string {
	fault := "the disk is full, so %s: free some space"
	switch {
	case s.disk.fault == nil && !s.disk.aside:
		return ""
	case errors.Is(s.disk.fault, store.ErrGone):
		fault = "the data folder has been deleted or replaced, so %s: stop it, and start it again with Config.Join"
	}
	if s.disk.aside {
		return fmt.Sprintf(fault, "this node has stepped aside and owns no keys")
	}
	return fmt.Sprintf(fault, "the writes that this node holds a copy of fail")
}

func (s *Stack) clockFault() string {
	switch ahead := s.env.ClockError(); {
	case s.clock.disputed != 0:
		return fmt.Sprintf("this node's clock is %s half of the nodes that it asked, and it cannot tell who is right: check the clocks", describeLead(s.clock.disputed))
	case ahead.Abs() > maxClockError:
		return fmt.Sprintf("this node's clock is %s the other members', so it goes by theirs: set it", describeLead(ahead))
	}
	return ""
}

func describeLead(ahead time.Duration) string {
	length := strings.TrimSuffix(ahead.Abs().Round(time.Minute).String(), "0s")
	if ahead > 0 {
		return length + " ahead of"
	}
	return length + " behind"
}

func (s *Stack) addRosterHealth(h *Health) {
	summary := s.Roster.Summary()
	if h.Unreachable, h.Missing = summary.Unreachable, summary.Named; h.Unreachable == 0 {
		return
	}
	count, them := "1 member is", "it if it is"
	if h.Unreachable > 1 {
		count, them = fmt.Sprintf("%d members are", h.Unreachable), "those that are"
	}
	h.Degraded = append(h.Degraded, fmt.Sprintf("%s unreachable: %s. Check the machines and the links, or use Node.Forget on %s gone for good",
		count, roster.Names(h.Missing, h.Unreachable), them))
	if s.Roster.Damaged() {
		h.Degraded = append(h.Degraded, "the roster was damaged, so every peer that this node remembers counts as a member until another has been reached")
	}
	refusing := slices.DeleteFunc(slices.Clone(h.Missing), func(id peer.ID) bool { return !errors.Is(s.env.WhyDown(id), wire.ErrClocks) })
	if len(refusing) > 0 && s.Roster.Alive() <= 1 {
		h.Failing = append(h.Failing, "the TLS handshake with the other members fails, because this node's clock is over an hour from theirs: check the clocks")
	} else if len(refusing) > 0 {
		h.Degraded = append(h.Degraded, fmt.Sprintf("the TLS handshake with %s fails, because its clock is over an hour from this node's: set that clock", refusing[0]))
	}
}

func (s *Stack) addRecordHealth(h *Health) {
	if s.Records == nil || !s.Tree.Member() {
		return
	}
	records := s.Records.Health()
	if h.Partial = records.Partial; h.Partial > 0 {
		h.Degraded = append(h.Degraded, `unreachable members may hold records that this node lacks, so for some keys it answers "could not tell" in place of "not found"`)
		if len(h.Missing) == 0 {
			h.Missing = records.Missing // a roll call is quicker to notice than the reports are
		}
	}
	switch now := s.env.Now(); {
	case records.Replicas >= records.Wanted:
		s.shortSince = time.Time{}
	case s.shortSince.IsZero():
		s.shortSince = now
	case now.Sub(s.shortSince) >= catchUpTime:
		h.Degraded = append(h.Degraded, fmt.Sprintf("some keys are on only %d of the %d nodes that should hold them: look for a member that is unreachable, has a full disk, or is still catching up",
			records.Replicas, records.Wanted))
	}
}
