package gnls_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// breakableRing returns 16 nodes on Chord. No rebuild can end while one's store is broken.
func breakableRing(t *testing.T, replicas uint32) (*cluster, []*node) {
	t.Helper()
	c := newCluster(t, 1, "chord", replicas)
	c.newStore = func() store.Store { return breakable{store.NewMemory(), new(bool)} }
	c.grow(16)
	return c, c.ring()
}

func (n *node) setBroken(broken bool) { *n.store.(breakable).broken = broken }

func (c *cluster) awaitRebuilding(n *node, k records.Key) {
	c.t.Helper()
	c.await("the range is being rebuilt", func() bool { return n.Records != nil && n.Records.Rebuilding(gnls.Place("", k)) })
}

func TestDelayedWriteDoesNotOutliveItsLostTombstone(t *testing.T) {
	for _, when := range []string{"during the rebuild", "just after it", "at the next owner"} {
		t.Run(when, func(t *testing.T) {
			c, ring := breakableRing(t, 1)
			during := when == "during the rebuild"
			r := c.recordOn(ring[0], ring[4])
			delayed := c.putAndDrop(r)
			ring[8].setBroken(during)
			crash(ring[4])
			heir, at := ring[5], gnls.Place("", r.Keys[1])
			c.awaitRebuilding(heir, r.Keys[1])
			c.await("the rebuild is over, if it can end", func() bool { return during || heir.Records.Authoritative(at) })
			if when == "at the next owner" {
				ring[4].store = c.newStore()
				c.restart(ring[4])
				c.await("the next owner is ready", ring[4].Ready)
			}
			c.do(ring[0], func(t *wire.Task) error { return ring[0].Records.SendCopy(t, delayed, at) })
			ring[8].setBroken(false)
			c.settle()
			c.expect(0, r.Keys[1])
		})
	}
}

func TestHomeThatIsStillRebuildingConfirmsNoOldVersion(t *testing.T) {
	c, ring := breakableRing(t, 1)
	home, stale, other, current := ring[0], ring[3], ring[7], ring[11]
	r := c.recordOn(home, stale, other, current)
	c.put(home, withKeys(r, r.Keys[:3]...))
	crash(stale)
	c.settle()
	c.put(home, withKeys(r, r.Keys[0], r.Keys[3]))
	crash(ring[4], other) // with the tombstones
	c.settle()
	c.RunFor(time.Minute) // after which their heirs trust a write again

	current.setBroken(true)
	crash(home)
	c.awaitRebuilding(ring[1], r.Keys[0])
	c.restart(stale)
	c.await("the stale node is ready", stale.Ready)
	c.RunFor(5 * time.Second) // in which the home hears of the old version
	for _, k := range r.Keys[1:3] {
		if a := c.get(stale, k); len(a.Records) > 0 && a.Complete {
			t.Errorf("%s shows the old version, and is sure of it", k)
		}
	}
	current.setBroken(false)
	c.settle()
	c.expect(0, r.Keys[1:3]...)
}

// loseTombstones drops a record's second key while its replica, ring[5], is down with the
// old copy. Its owner, ring[4], then loses the tombstone, and rebuilds until ring[12] is mended.
func (c *cluster) loseTombstones(ring []*node) records.Record {
	c.t.Helper()
	home, owner, stale := ring[0], ring[4], ring[5]
	r := c.recordOn(home, owner)
	c.put(home, r)
	crash(stale)
	c.settle()
	c.put(home, withKeys(r, r.Keys[0]))
	ring[12].setBroken(true)
	crash(owner, ring[6]) // with the tombstones
	owner.store = c.newStore()
	c.restart(owner)
	c.awaitRebuilding(owner, r.Keys[1])
	return r
}

func TestOldCopyThatAReplicaBringsDuringARebuildIsChecked(t *testing.T) {
	c, ring := breakableRing(t, 2)
	r := c.loseTombstones(ring)
	c.restart(ring[5])
	c.RunFor(5 * time.Second)
	ring[12].setBroken(false)
	c.settle()
	c.expect(0, r.Keys[1])
}

func TestWriteDropsAKeyThatOnlyAnotherKeysOwnerRemembers(t *testing.T) {
	c := newCluster(t, 1, "chord", 1)
	c.config.Repair = gnls.LazyRepair // so that the new home knows nothing of the record
	c.grow(12)
	ring := c.ring()
	r := c.recordOn(ring[0], ring[4], ring[8])
	c.put(ring[0], r)
	crash(ring[0])
	c.settle()
	c.put(c.any(), withKeys(r, r.Keys[:2]...))
	c.expect(0, r.Keys[2])
}

func TestLookupChecksARowThatArrivesWhileItChecksAnother(t *testing.T) {
	c := small(t, 16, 1)
	ring := c.ring()
	first, second := c.recordOn(ring[0], ring[4]), c.recordOn(ring[8])
	shared := first.Keys[1]
	second.Keys = append(second.Keys, shared)
	delayed := []signed.Record{c.putAndDrop(first), c.putAndDrop(second)}
	crash(ring[4])
	heir, at := ring[5], gnls.Place("", shared)
	c.await("the range is rebuilt", func() bool { return heir.Records.Authoritative(at) })
	ring[0].Stall(time.Second)
	ring[8].Stall(2 * time.Second)
	c.do(heir, func(t *wire.Task) error { return heir.Records.SendCopy(t, delayed[0], at) })
	heir.Go(func(t *wire.Task) {
		t.Sleep(100 * time.Millisecond)
		_ = heir.Records.SendCopy(t, delayed[1], at) // checked below
	})
	if a := c.get(heir, shared); len(a.Records) > 0 || len(c.stored(heir)) < 2 {
		t.Errorf("got %+v with %d rows stored, want no record and two rows", a, len(c.stored(heir)))
	}
}

// putAndDrop writes a record, and then a version with only its first key. It returns the first version.
func (c *cluster) putAndDrop(r records.Record) signed.Record {
	c.t.Helper()
	old := c.putSigned(r)
	c.put(c.any(), withKeys(r, r.Keys[0]))
	return old
}

func (c *cluster) putSigned(r records.Record) signed.Record {
	c.t.Helper()
	r.Version = c.put(c.any(), r).Version
	version, err := signed.Sign(c.config.Publisher, "", r)
	if err != nil {
		c.t.Fatal(err)
	}
	return version
}

func TestSearchThatCannotTakeInEveryHitIsNotSureOfAMiss(t *testing.T) {
	c := newCluster(t, 1, "chord", 1)
	c.config.Repair = gnls.LazyRepair
	c.grow(8)
	ring := c.ring()
	r := c.recordOn(ring[0], ring[4])
	r.Attrs = map[string]string{"notes": strings.Repeat("x", 40<<10)}
	for i := range 6 {
		r.Source = strconv.Itoa(i)
		c.put(ring[0], r)
	}
	c.config.Trust = []string{"somebody else"} // whose record may be among the hits that do not fit
	crash(ring[2], ring[4])
	c.restart(ring[2])
	c.settle()
	if a := c.get(ring[2], r.Keys[1]); a.Complete || len(a.Records) > 0 {
		t.Errorf("got %d records, complete: %v; want none and no certainty", len(a.Records), a.Complete)
	}
}

func TestRebuiltRowsReachAReplicaThatWasAlreadyInSync(t *testing.T) {
	c, ring := breakableRing(t, 2)
	r := c.recordOn(ring[0], ring[4])
	c.put(ring[0], r)
	ring[0].setBroken(true)
	ring[1].setBroken(true)
	crash(ring[4], ring[5])
	c.awaitRebuilding(ring[6], r.Keys[1])
	c.RunFor(5 * time.Second)
	ring[0].setBroken(false)
	ring[1].setBroken(false)
	c.settle()
	if holders := c.holders(r.Keys[1]); len(holders) != 2 {
		t.Errorf("the rebuilt key is on %d nodes, want 2", len(holders))
	}
}

func TestOldCopyIsNotShownThoughAFullDiskKeepsItsTombstoneOut(t *testing.T) {
	c := newCluster(t, 1, "chord", 1)
	c.newStore = func() store.Store { return fillable{store.NewMemory(), new(bool)} }
	c.grow(12)
	ring := c.ring()
	r := c.recordOn(ring[0], ring[4])
	delayed, heir, at := c.putAndDrop(r), ring[5], gnls.Place("", r.Keys[1])
	crash(ring[4])
	c.await("the range is rebuilt", func() bool { return heir.Records.Authoritative(at) })
	c.do(heir, func(t *wire.Task) error { return heir.Records.SendCopy(t, delayed, at) })
	*heir.store.(fillable).full = true
	if a := c.get(heir, r.Keys[1]); len(a.Records) > 0 {
		t.Errorf("got %+v, want no record", a)
	}
}

func TestOldCopyThatALookupFetchesFromAnHeirStaysUnverifiedIfItsCheckFails(t *testing.T) {
	c, ring := breakableRing(t, 2)
	home, owner, stale, asker := ring[0], ring[4], ring[5], ring[9]
	homeStore := &unreadable{Store: home.store}
	home.store = homeStore
	crash(home)
	c.restart(home)
	c.settle()
	r := c.loseTombstones(ring)
	c.RunFor(5 * time.Second)

	homeStore.broken = true
	c.loseComparisons(owner) // so that only the lookup brings the copy
	c.restart(stale)
	c.await("the stale node is the owner's heir", func() bool { return owner.Overlay.Shards(1)[0].Heirs[0].Peer.ID == stale.ID })
	asker.Go(func(t *wire.Task) { _, _ = asker.Records.Get(t, "", r.Keys[1]) })
	c.await("the owner has the old copy", func() bool { return c.version(owner, r.Keys[1]) > 0 })
	asker.Stall(2 * time.Second)
	c.RunFor(time.Second)
	crash(asker) // which would ask again
	c.Sent, c.Loss, homeStore.broken = nil, 0, false
	ring[12].setBroken(false)
	c.settle()
	c.expect(0, r.Keys[1])
}
