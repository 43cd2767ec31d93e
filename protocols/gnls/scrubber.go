package gnls

import (
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/internal/storage"
)

const (
	// takeoverWait is how long the new owner of a range that we lost may take to ask for it.
	takeoverWait = 5 * time.Second
	// healDelay lets the overlay finish merging. It is also the least time between two
	// scrubs that a peer can cause.
	healDelay = 10 * time.Second
	// Each scrubPeriod, an owner scrubs one of scrubParts parts of its rows. In a large
	// network, that catches up with a heal that only distant nodes noticed.
	scrubPeriod = time.Hour
	scrubParts  = 24
)

// scrubber recovers from a partition heal.
//
// Anti-entropy merges the two sides' rows at each place, and that is not enough. One
// side may have rebuilt a record's home without some copy, and then written a version
// that drops that copy's key. No tombstone was sent there, since the home never knew of
// the copy. So after a heal, each row is checked with its home again.
//
// A new owner always asks the former one for its rows. So if we lose a range and nobody
// asks, it has gone to a node that owned it all along: that is the sign of a heal,
// whatever caused the split.
type scrubber struct {
	*node
	job   *wire.RetryingJob
	asked overlays.Set // what new owners have asked for since we last gained it

	sawHeal bool // the peers in our routing table have yet to be told
	due     bool // our rows have yet to be marked unverified
	rebuilt bool // we have rebuilt a range, from the nodes that we could reach at the time
}

func (s *scrubber) noteTakeover(places overlays.Set) {
	if len(s.asked) > overlays.MaxSpans {
		s.asked = nil
	}
	s.asked = s.asked.Union(places)
}

func (s *scrubber) watchForHeal(gained, lost overlays.Set) {
	s.asked = s.asked.Minus(gained)
	if len(lost) == 0 || s.leaving {
		return
	}
	s.env.After(takeoverWait, func() {
		// A range that we had just rebuilt may still get delayed writes. Its new owner will not
		// mark them as unverified, so it needs a scrub too.
		if !s.asked.Union(s.owned).Covers(lost) || s.env.Now().Before(s.takeover.graceUntil) {
			s.schedule(true)
		}
	})
}

func (s *scrubber) serveHealed(req wire.Request[*wire.Empty, *wire.Empty]) {
	req.Reply(&wire.Empty{})
	s.schedule(false)
}

// schedule has all rows scrubbed. A node that saw the heal itself tells its table to do the same.
func (s *scrubber) schedule(sawHeal bool) {
	s.due, s.sawHeal = true, s.sawHeal || sawHeal
	s.job.KickAfter(healDelay)
}

func (s *scrubber) afterHeal(t *wire.Task) error {
	if s.sawHeal {
		s.sawHeal = false
		for _, p := range overlays.Peers(s.overlay) {
			healedMethod.Start(s.env, p, &wire.Empty{}, func(*wire.Empty, error) {})
		}
	}
	if s.due {
		s.due = false
		if err := s.scrub(t, everywhere(), allRows); err != nil {
			s.due = true
			return err
		}
	}
	if !s.rebuilt || s.leaving {
		return nil
	}
	// Copies that the rebuild could not reach may be on nodes that never hear of the heal.
	err := s.collector.collect(t, func() overlays.Set { return s.owned })
	s.rebuilt = err != nil
	return err
}

// scrubPart lets the clock pick the part, so that restarts skip none for good.
func (s *scrubber) scrubPart(t *wire.Task) {
	part := s.env.Now().Unix() / int64(scrubPeriod.Seconds()) % scrubParts
	if err := s.scrub(t, s.owned, func(k storage.Key) bool { return int64(k.Name()[0]%scrubParts) == part }); err != nil {
		log.Warnf("check the stored copies: %v", err)
	}
}

// scrub compares our ranges with their replicas, and has some rows checked with their homes.
func (s *scrubber) scrub(t *wire.Task, within overlays.Set, test func(storage.Key) bool) error {
	s.replicas.diverged()
	return s.outbox.markUnverified(t, within, test)
}
