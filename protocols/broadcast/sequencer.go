package broadcast

import (
	"slices"

	"github.com/waypost/waypost/internal/wire"
)

// sequencer numbers this node's letters, and knows which are still on their way.
type sequencer struct {
	incarnation uint64
	last        uint64
	inFlight    []uint64 // ascending
}

func newSequencer(env *wire.Env) sequencer { return sequencer{incarnation: env.Rand().Uint64()} }

func (s *sequencer) hasRoom() bool { return len(s.inFlight) == 0 || s.last+1-s.inFlight[0] < maxOpen }

// next starts a letter. There must be room.
func (s *sequencer) next(env *wire.Env) *Letter {
	s.last++
	s.inFlight = append(s.inFlight, s.last)
	return &Letter{Sender: []byte(env.Self().ID), Life: s.incarnation, Number: s.last, Open: uint32(s.last - s.inFlight[0]), Time: env.NetworkTime().Unix()}
}

func (s *sequencer) close(number uint64) {
	if i, ok := slices.BinarySearch(s.inFlight, number); ok {
		s.inFlight = slices.Delete(s.inFlight, i, i+1)
	}
}
