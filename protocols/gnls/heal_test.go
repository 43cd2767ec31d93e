package gnls_test

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/records"
)

// This is what seed 90723 of the first release's fault test found. The network was
// split although no link was cut, and no node ever gave the other side up. The ring
// then closed by ordinary stabilisation, which nothing took for a heal.
func TestDroppedKeyGoesWhenTwoNodesThatNeverMetCloseTheRing(t *testing.T) {
	c := small(t, 8, 1)
	c.fill(60)
	joiner := c.add()
	ring := c.ring()
	survivor := ring[(slices.Index(ring, joiner)+len(ring)/2)%len(ring)]
	c.Blocked = func(_, to *sim.Host) bool { return to == survivor.Host } // so that it does not hear of the joiner
	c.await("the joiner is ready", joiner.Ready)
	var d records.Record
	for i := 0; len(d.Keys) == 0; i++ {
		if k := device(i).Keys; c.owner(k[1]) == joiner && !slices.ContainsFunc(slices.Concat(c.holders(k[0]), c.holders(k[2])), func(n *node) bool {
			return n == joiner || n == survivor
		}) {
			d = device(i)
		}
	}
	crash(slices.DeleteFunc(ring, func(n *node) bool { return n == joiner || n == survivor })...)
	c.Blocked = nil
	joiner.Stall(time.Minute)
	c.put(survivor, withKeys(d, d.Keys[0])) // its new home has never seen the other keys
	c.await("the joiner runs again", func() bool { return !joiner.Stalled() })
	c.settle()
	c.expect(0, d.Keys[1])
}

// The rebuild waits for the shorter of these stalls, and gives the node up in the longer.
func TestDroppedKeyGoesWhenItsHolderWakesFromAStall(t *testing.T) {
	for length := 4 * time.Second; length < 20*time.Second; length += time.Second {
		t.Run(length.String(), func(t *testing.T) {
			c := small(t, 8, 1)
			ring := c.ring()
			home, holder := ring[0], ring[4]
			r := c.recordOn(home, holder)
			c.put(home, r)
			crash(home)
			c.awaitRebuilding(ring[1], r.Keys[0])
			holder.Stall(length)
			c.put(ring[1], withKeys(r, r.Keys[0]))
			c.await("the holder runs again", func() bool { return !holder.Stalled() })
			c.settle()
			c.expect(0, r.Keys[1])
		})
	}
}

func TestTombstoneIsSentAgainIfItsOwnerHadGivenItsReplicasUp(t *testing.T) {
	c := small(t, 3, 3)
	ring := c.ring()
	home, cutOff := ring[0], ring[1]
	r := c.recordOn(home, cutOff)
	c.put(home, r)

	// Only the node that is cut off notices, since only it has a request under way.
	c.Blocked = func(a, b *sim.Host) bool { return a == cutOff.Host || b == cutOff.Host }
	cutOff.Go(func(t *wire.Task) { _, _ = cutOff.Records.Put(t, c.recordOn(cutOff)) })
	c.await("the node is alone", func() bool { return len(cutOff.Overlay.Table()) == 0 })
	if len(home.Overlay.Shards(2)[0].Heirs) != 2 {
		t.Fatal("the home has noticed the cut too")
	}
	c.Blocked = nil
	c.put(home, withKeys(r, r.Keys[0]))
	crash(cutOff) // with the only tombstone. Its replicas still hold their leases.
	c.RunFor(time.Minute)
	c.expect(0, r.Keys[1])
}
