package wire

import (
	"hash/maphash"
	"math/bits"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// The links are swept when they have grown by half, or reached minSweep. A sweep
// keeps the links in use and the most recent keptLinks of the rest.
const (
	minSweep  = 112
	keptLinks = 64
)

// linkSeed keeps peers from choosing IDs that collide. It affects only a link's
// position in the table, so simulations still replay.
var linkSeed = maphash.MakeSeed()

// links finds a link by its peer, for every frame. It is a flat table with linear
// probing, because among thousands of simulated nodes nothing is in the processor's
// cache, and a map takes five reads of memory to this one's two.
type links struct {
	slots []linkSlot // a power of two, never full
	count int
	limit int // the count at which it must be rebuilt
}

type linkSlot struct {
	hash uint64
	link *link
}

func (t *links) get(id peer.ID) *link {
	if t.count == 0 {
		return nil
	}
	hash, mask := maphash.String(linkSeed, string(id)), uint64(len(t.slots)-1)
	for i := hash & mask; t.slots[i].link != nil; i = (i + 1) & mask {
		if s := t.slots[i]; s.hash == hash && s.link.peer.ID == id {
			return s.link
		}
	}
	return nil
}

// add takes a link to a new peer. To make room, it may drop old links that are not needed.
func (t *links) add(l *link, needed func(*link) bool) {
	if t.count >= t.limit {
		t.sweep(needed)
	}
	t.insert(linkSlot{maphash.String(linkSeed, string(l.peer.ID)), l})
}

func (t *links) insert(s linkSlot) {
	mask := uint64(len(t.slots) - 1)
	i := s.hash & mask
	for t.slots[i].link != nil {
		i = (i + 1) & mask
	}
	t.slots[i] = s
	t.count++
}

func (t *links) sweep(needed func(*link) bool) {
	kept := slices.DeleteFunc(t.slots, func(s linkSlot) bool { return s.link == nil })
	if len(kept) > keptLinks {
		used := make([]time.Duration, len(kept))
		for i, s := range kept {
			used[i] = s.link.used
		}
		slices.Sort(used)
		oldest := used[len(used)-keptLinks]
		kept = slices.DeleteFunc(kept, func(s linkSlot) bool { return s.link.used < oldest && !needed(s.link) })
	}
	t.count, t.limit = 0, max(minSweep, 3*len(kept)/2)
	t.slots = make([]linkSlot, 1<<bits.Len(uint(t.limit+t.limit/8)))
	for _, s := range kept {
		t.insert(s)
	}
}
