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
	// A handshake costs more than the hops of a few routes. So an owner is dialled
	// directly only once it is hot: asked hotAfter times, with no gap longer than
	// hotGap.
	hotAfter = 3
	hotGap   = 2 * time.Minute
)

// ownerCache remembers who owned which range. An entry is only a first hop: a
// node that no longer owns the key routes the request on, and the reply corrects
// the entry. A nil cache is off.
type ownerCache struct {
	entries []cacheEntry // in order, not overlapping, not wrapping
}

type cacheEntry struct {
	owned Range
	peer  wire.Peer
	asked int
	last  time.Time
}

func (c *ownerCache) search(key ID) int {
	i, _ := slices.BinarySearchFunc(c.entries, key, func(o cacheEntry, key ID) int { return o.owned.High.Compare(key) })
	return i
}

// hotOwner counts a request for key, and returns its owner if that is worth dialling.
func (c *ownerCache) hotOwner(key ID, now time.Time) (wire.Peer, bool) {
	if c == nil {
		return wire.Peer{}, false
	}
	i := c.search(key)
	if i == len(c.entries) || !c.entries[i].owned.Contains(key) {
		return wire.Peer{}, false
	}
	o := &c.entries[i]
	if now.Sub(o.last) > hotGap {
		o.asked = 0
	}
	o.asked, o.last = min(o.asked+1, hotAfter), now
	return o.peer, o.asked == hotAfter
}

func (c *ownerCache) learn(owned Range, p wire.Peer, now time.Time) {
	if c == nil {
		return
	}
	for _, part := range SetOf(owned) {
		from := c.search(part.Low)
		to := from
		entry := cacheEntry{owned: part, peer: p, asked: 1, last: now}
		for ; to < len(c.entries) && c.entries[to].owned.Low.Compare(part.High) <= 0; to++ {
			entry.asked = max(entry.asked, c.entries[to].asked)
		}
		c.entries = slices.Replace(c.entries, from, to, entry)
	}
	for len(c.entries) > maxOwners {
		c.evict(now)
	}
}

// evict drops the entry that was used longest ago. A hot one counts as younger, so
// that a sweep over all keys does not flush it.
func (c *ownerCache) evict(now time.Time) {
	worst, oldest := 0, -2*hotGap
	for i, o := range c.entries {
		age := now.Sub(o.last)
		if o.asked == hotAfter {
			age -= hotGap
		}
		if age > oldest {
			worst, oldest = i, age
		}
	}
	c.entries = slices.Delete(c.entries, worst, worst+1)
}

func (c *ownerCache) forget(id peer.ID) {
	if c != nil {
		c.entries = slices.DeleteFunc(c.entries, func(o cacheEntry) bool { return o.peer.ID == id })
	}
}
