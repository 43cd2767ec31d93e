package overlays

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

func warmUp(c *ownerCache, key ID, now time.Time) (p wire.Peer, ok bool) {
	for range hotAfter {
		p, ok = c.hotOwner(key, now)
	}
	return p, ok
}

func TestOnlyAnOwnerThatIsAskedOftenIsDialled(t *testing.T) {
	c, now, key := new(ownerCache), time.Time{}, ID{5}
	c.learn(Block(key, 8), wire.Peer{ID: "owner"}, now)
	for range 2 * hotAfter {
		now = now.Add(hotGap + 1)
		if _, ok := c.hotOwner(key, now); ok {
			t.Fatal("an owner that is seldom asked became hot")
		}
	}
	if p, ok := warmUp(c, key, now); !ok || p.ID != "owner" {
		t.Fatal("an owner that is often asked did not become hot")
	}
	c.forget("owner")
	if _, ok := warmUp(c, key, now); ok {
		t.Error("a forgotten owner is still named")
	}
}

func TestCacheNeverNamesAnOwnerThatALaterReplyReplaced(t *testing.T) {
	eachSeed(t, func(r *rand.Rand) {
		c := new(ownerCache)
		ranges := make([]Range, 6)
		for i := range ranges {
			ranges[i] = Range{someID(r), someID(r)}
			c.learn(ranges[i], wire.Peer{ID: peer.ID(rune('a' + i))}, time.Time{})
		}
		for _, probe := range ranges {
			var latest peer.ID
			for i, owned := range ranges {
				if owned.Contains(probe.High) {
					latest = peer.ID(rune('a' + i))
				}
			}
			// Older entries may be dropped whole, but the newest must be there.
			if p, ok := warmUp(c, probe.High, time.Time{}); ok && p.ID != latest || !ok && latest == "f" {
				t.Errorf("the cache names %q for %s, want %q", string(p.ID), probe.High, string(latest))
			}
		}
	})
}

func TestSweepOverAllKeysNeitherGrowsTheCacheNorFlushesAHotOwner(t *testing.T) {
	c, now, hot := new(ownerCache), time.Time{}, ID{0xff}
	c.learn(Block(hot, 8), wire.Peer{ID: "hot"}, now)
	warmUp(c, hot, now)
	for i := range 4 * maxOwners {
		now = now.Add(time.Millisecond)
		c.learn(Block(ID{byte(i >> 8), byte(i)}, 16), wire.Peer{ID: "cold"}, now)
	}
	if p, ok := c.hotOwner(hot, now); !ok || p.ID != "hot" || len(c.entries) > maxOwners {
		t.Errorf("the cache has %d entries, and names %q for the hot key", len(c.entries), string(p.ID))
	}
}
