package broadcast

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxOpen bounds the distance from a sender's oldest unfinished letter to
	// its newest, and so what every other node remembers of it.
	maxOpen = 4096
	// MaxSkew is how far a letter's time may be from a node's clock. A silent
	// sender is forgotten after as long.
	MaxSkew = 30 * time.Minute
	// maxVisits is how often a node spreads one letter. Short of a replay, a letter
	// comes again only if an ancestor died or a receipt was lost.
	maxVisits       = 8
	maxIncarnations = 4
	maxSenders      = 1 << 16
)

var errReplayed = wire.Refuse("the broadcast is a replay")

// replayWindow remembers which letters a node has seen, so that it delivers each
// once and refuses replays.
type replayWindow struct {
	env     *wire.Env
	stats   *Stats
	senders map[peer.ID]*sender
	sweepAt int64
}

type sender struct {
	incarnations []*incarnation // oldest first
	forgotten    int64          // the latest time in an incarnation that was evicted
	latest       int64
	queries      TokenBucket
}

// incarnation is one run of a sender, from a start to a stop. Letter.Life names it.
type incarnation struct {
	id     uint64
	latest int64
	floor  uint64   // lower numbers are finished, and are refused
	seen   []*entry // by ascending number
}

// entry is one letter at one node.
type entry struct {
	number uint64
	visits int
	local  outcome
}

func newReplayWindow(env *wire.Env, stats *Stats) *replayWindow {
	return &replayWindow{env: env, stats: stats, senders: map[peer.ID]*sender{}}
}

// senderOf returns what is remembered of the sender of a letter whose signature has
// been checked.
func (w *replayWindow) senderOf(letter *Letter) (*sender, error) {
	now, limit := w.env.NetworkTime().Unix(), int64(MaxSkew/time.Second)
	if letter.Time < now-limit || letter.Time > now+limit {
		w.stats.Replayed++
		return nil, wire.Refuse(fmt.Sprintf("the broadcast's time is more than %s from the clock of node %s", MaxSkew, w.env.Self()))
	}
	if now >= w.sweepAt {
		w.sweepAt = now + limit/4
		maps.DeleteFunc(w.senders, func(_ peer.ID, s *sender) bool { return s.latest < now-limit })
	}
	s := w.senders[peer.ID(letter.Sender)]
	if s == nil {
		if len(w.senders) >= maxSenders {
			return nil, wire.Refuse(fmt.Sprintf("node %s has heard from its limit of %d senders", w.env.Self(), maxSenders))
		}
		s = new(sender)
		w.senders[peer.ID(letter.Sender)] = s
	}
	s.latest = max(s.latest, letter.Time)
	return s, nil
}

// visit records a copy of a letter, and fails if it must not be spread again.
func (w *replayWindow) visit(s *sender, letter *Letter) (*entry, error) {
	e := s.entryOf(letter)
	if e == nil || e.visits > 0 {
		w.stats.Replayed++
	}
	if e == nil || e.visits >= maxVisits {
		return nil, errReplayed
	}
	e.visits++
	return e, nil
}

// admit is senderOf and visit.
func (w *replayWindow) admit(letter *Letter) (*entry, error) {
	s, err := w.senderOf(letter)
	if err != nil {
		return nil, err
	}
	return w.visit(s, letter)
}

// entryOf returns nil for a letter that is older than the window.
func (s *sender) entryOf(letter *Letter) *entry {
	inc := s.incarnationOf(letter)
	if inc == nil || letter.Number < inc.floor {
		return nil
	}
	inc.latest, inc.floor = max(inc.latest, letter.Time), max(inc.floor, letter.Number-uint64(letter.Open))
	for len(inc.seen) > 0 && inc.seen[0].number < inc.floor {
		inc.seen[0], inc.seen = nil, inc.seen[1:]
	}
	i := len(inc.seen)
	for ; i > 0 && inc.seen[i-1].number >= letter.Number; i-- {
		if inc.seen[i-1].number == letter.Number {
			return inc.seen[i-1]
		}
	}
	inc.seen = slices.Insert(inc.seen, i, &entry{number: letter.Number})
	return inc.seen[i]
}

func (s *sender) incarnationOf(letter *Letter) *incarnation {
	for _, inc := range s.incarnations {
		if inc.id == letter.Life {
			return inc
		}
	}
	if letter.Time <= s.forgotten {
		return nil
	}
	if len(s.incarnations) == maxIncarnations {
		s.forgotten = max(s.forgotten, s.incarnations[0].latest)
		s.incarnations = slices.Delete(s.incarnations, 0, 1)
	}
	inc := &incarnation{id: letter.Life}
	s.incarnations = append(s.incarnations, inc)
	return inc
}
