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
	// maxVisits is how often a node spreads one letter. An honest repeat needs
	// the death of an ancestor or a lost receipt.
	maxVisits  = 8
	maxLives   = 4
	maxSenders = 1 << 16
)

var errReplayed = wire.Refuse("the broadcast is a replay")

// ledger remembers which letters a node has seen.
type ledger struct {
	env     *wire.Env
	stats   *Stats
	senders map[peer.ID]*sender
	sweepAt int64
}

type sender struct {
	lives     []*life // oldest first
	forgotten int64   // the latest time in a life that was crowded out
	latest    int64
	queries   Allowance
}

type life struct {
	id     uint64
	latest int64
	floor  uint64   // lower numbers are over
	seen   []*entry // by ascending number
}

// entry is one letter at one node.
type entry struct {
	number uint64
	visits int
	local  outcome
}

func newLedger(env *wire.Env, stats *Stats) *ledger {
	return &ledger{env: env, stats: stats, senders: map[peer.ID]*sender{}}
}

// senderOf returns the account of a genuine letter's sender.
func (l *ledger) senderOf(letter *Letter) (*sender, error) {
	now, limit := l.env.Now().Unix(), int64(MaxSkew/time.Second)
	if letter.Time < now-limit || letter.Time > now+limit {
		l.stats.Replayed++
		return nil, wire.Refuse(fmt.Sprintf("the broadcast's time is more than %s from the clock of node %s", MaxSkew, l.env.Self()))
	}
	if now >= l.sweepAt {
		l.sweepAt = now + limit/4
		maps.DeleteFunc(l.senders, func(_ peer.ID, s *sender) bool { return s.latest < now-limit })
	}
	s := l.senders[peer.ID(letter.Sender)]
	if s == nil {
		if len(l.senders) >= maxSenders {
			return nil, wire.Refuse(fmt.Sprintf("node %s has heard from its limit of %d senders", l.env.Self(), maxSenders))
		}
		s = new(sender)
		l.senders[peer.ID(letter.Sender)] = s
	}
	s.latest = max(s.latest, letter.Time)
	return s, nil
}

// visit records a copy of a letter, and fails if it must not be spread again.
func (l *ledger) visit(s *sender, letter *Letter) (*entry, error) {
	e := s.entryOf(letter)
	if e == nil || e.visits > 0 {
		l.stats.Replayed++
	}
	if e == nil || e.visits >= maxVisits {
		return nil, errReplayed
	}
	e.visits++
	return e, nil
}

// admit is senderOf and visit.
func (l *ledger) admit(letter *Letter) (*entry, error) {
	s, err := l.senderOf(letter)
	if err != nil {
		return nil, err
	}
	return l.visit(s, letter)
}

// entryOf returns nil for a letter that is over.
func (s *sender) entryOf(letter *Letter) *entry {
	f := s.lifeOf(letter)
	if f == nil || letter.Number < f.floor {
		return nil
	}
	f.latest, f.floor = max(f.latest, letter.Time), max(f.floor, letter.Number-uint64(letter.Open))
	for len(f.seen) > 0 && f.seen[0].number < f.floor {
		f.seen[0], f.seen = nil, f.seen[1:]
	}
	i := len(f.seen)
	for ; i > 0 && f.seen[i-1].number >= letter.Number; i-- {
		if f.seen[i-1].number == letter.Number {
			return f.seen[i-1]
		}
	}
	f.seen = slices.Insert(f.seen, i, &entry{number: letter.Number})
	return f.seen[i]
}

func (s *sender) lifeOf(letter *Letter) *life {
	for _, f := range s.lives {
		if f.id == letter.Life {
			return f
		}
	}
	if letter.Time <= s.forgotten {
		return nil
	}
	if len(s.lives) == maxLives {
		s.forgotten = max(s.forgotten, s.lives[0].latest)
		s.lives = slices.Delete(s.lives, 0, 1)
	}
	f := &life{id: letter.Life}
	s.lives = append(s.lives, f)
	return f
}
