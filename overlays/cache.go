package overlays

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// maxOwners bounds the cache, and so the connections that it can cause.
	maxOwners = 256
	// An owner earns a connection by being asked earnAfter times, with no gap
	// longer than earnGap. A handshake costs more than the hops of a few routes.
	earnAfter = 3
	earnGap   = 2 * time.Minute
)

// ownerCache remembers who owned which range. An entry is only a first hop: a
// node that no longer owns the key routes the request on, and the reply corrects
// the entry. A nil cache is off.
type ownerCache struct {
	entries []owner // in order, not overlapping, not wrapping
}

type owner struct {
	owned Range
	peer  wire.Peer
	asked int
	last  time.Time
}

func (c *ownerCache) search(key ID) int {
	i, _ := slices.BinarySearchFunc(c.entries, key, func(o owner, key ID) int { return o.owned.High.Compare(key) })
	return i
}

// earned counts a request for key, and returns its owner if that is worth dialling.
func (c *ownerCache) earned(key ID, now time.Time) (wire.Peer, bool) {
	if c == nil {
		return wire.Peer{}, false
	}
	i := c.search(key)
	if i == len(c.entries) || !c.entries[i].owned.Contains(key) {
		return wire.Peer{}, false
	}
	o := &c.entries[i]
	if now.Sub(o.last) > earnGap {
		o.asked = 0
	}
	o.asked, o.last = min(o.asked+1, earnAfter), now
	return o.peer, o.asked == earnAfter
}

func (c *ownerCache) learn(owned Range, p wire.Peer, now time.Time) {
	if c == nil {
		return
	}
	for _, part := range SetOf(owned) {
		from := c.search(part.Low)
		to := from
		entry := owner{owned: part, peer: p, asked: 1, last: now}
		for ; to < len(c.entries) && c.entries[to].owned.Low.Compare(part.High) <= 0; to++ {
			entry.asked = max(entry.asked, c.entries[to].asked)
		}
		c.entries = slices.Replace(c.entries, from, to, entry)
	}
	for len(c.entries) > maxOwners {
		c.evict(now)
	}
}

// evict drops the entry that was used longest ago. One that has earned its
// connection counts as younger, so that a sweep over all keys does not flush it.
func (c *ownerCache) evict(now time.Time) {
	worst, oldest := 0, -2*earnGap
	for i, o := range c.entries {
		age := now.Sub(o.last)
		if o.asked == earnAfter {
			age -= earnGap
		}
		if age > oldest {
			worst, oldest = i, age
		}
	}
	c.entries = slices.Delete(c.entries, worst, worst+1)
}

func (c *ownerCache) forget(id peer.ID) {
	if c != nil {
		c.entries = slices.DeleteFunc(c.entries, func(o owner) bool { return o.peer.ID == id })
	}
}
