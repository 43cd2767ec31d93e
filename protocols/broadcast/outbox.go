package broadcast

import (
	"slices"

	"github.com/waypost/waypost/internal/wire"
)

// outbox numbers this node's letters, and knows which are still on their way.
type outbox struct {
	life uint64
	last uint64
	open []uint64 // ascending
}

func newOutbox(env *wire.Env) outbox { return outbox{life: env.Rand().Uint64()} }

func (o *outbox) hasRoom() bool { return len(o.open) == 0 || o.last+1-o.open[0] < maxOpen }

// next starts a letter. There must be room.
func (o *outbox) next(env *wire.Env) *Letter {
	o.last++
	o.open = append(o.open, o.last)
	return &Letter{Sender: []byte(env.Self().ID), Life: o.life, Number: o.last, Open: uint32(o.last - o.open[0]), Time: env.Now().Unix()}
}

func (o *outbox) close(number uint64) {
	if i, ok := slices.BinarySearch(o.open, number); ok {
		o.open = slices.Delete(o.open, i, i+1)
	}
}
