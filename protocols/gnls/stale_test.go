package gnls_test

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

func TestRemovedRecordStaysGoneWhenStaleReplicaReturns(t *testing.T) {
	onEach(t, 3, func(_ *testing.T, c *cluster) {
		c.grow(16)
		d := c.apart()
		stale := c.holders(d.Keys[1])
		crash(stale...)
		c.settle()
		c.remove(c.any(), d.Keys[0].String())
		for _, n := range stale {
			c.restart(n)
		}
		c.settle()
		c.expect(0, d.Keys...)
	})
}

func TestRemovedRecordStaysGoneWhenItsKeysTombstonesAreLost(t *testing.T) {
	c := small(t, 16, 1)
	d := c.apart()
	stale := c.owner(d.Keys[1])
	crash(stale)
	c.settle()
	c.remove(c.any(), d.Keys[0].String())
	crash(c.owner(d.Keys[1]))
	c.settle()
	c.restart(stale)
	c.RunUntil(limit, stale.Ready)
	c.expect(0, d.Keys[1])
}

func TestWriteReachesASecondOwnerOfItsKeyUnlessThatIsDead(t *testing.T) {
	onEach(t, 3, func(t *testing.T, c *cluster) {
		c.grow(8)
		r := records.Record{Keys: []records.Key{key("ip:10.1.1.1")}}
		c.put(c.any(), r)
		owner, holders := c.owner(r.Keys[0]), c.holders(r.Keys[0])
		second := slices.DeleteFunc(c.live(), func(n *node) bool { return slices.Contains(holders, n) })[0]
		c.do(second, func(t *wire.Task) error { return second.Records.Claim(t, owner.Peer()) })
		c.put(owner, r)
		if !slices.Contains(c.holders(r.Keys[0]), second) {
			t.Error("the write was acknowledged before the other owner had it")
		}
		crash(second)
		c.put(owner, r)
	})
}

type unreadable struct {
	store.Store
	broken bool
}

func (u *unreadable) Get(table store.Table, key []byte) ([]byte, error) {
	if u.broken {
		return nil, store.ErrDamaged
	}
	return u.Store.Get(table, key)
}

func TestRemovedRecordStaysGoneWhileItsHomeCannotAnswer(t *testing.T) {
	c := newCluster(t, 1, "chord", 1)
	c.config.Repair = gnls.LazyRepair
	c.newStore = func() store.Store { return &unreadable{Store: store.NewMemory()} }
	c.grow(16)
	apart := func(d records.Record) bool {
		home, next := c.owner(d.Keys[0]), c.owner(d.Keys[1]).Overlay.Shards(1)[0].Heirs[0]
		return home != c.owner(d.Keys[1]) && home != c.owner(d.Keys[2]) && home.ID != next.Peer.ID
	}
	d := device(0)
	for i := 1; !apart(d); i++ {
		d = device(i)
	}
	c.put(c.any(), d)
	home, stale := c.owner(d.Keys[0]), c.owner(d.Keys[1])
	crash(stale)
	c.settle()
	c.remove(c.any(), d.Keys[0].String())
	crash(c.owner(d.Keys[1]), c.owner(d.Keys[2])) // with the tombstones
	c.settle()

	home.store.(*unreadable).broken = true
	c.restart(stale)
	c.RunUntil(limit, stale.Ready)
	for _, k := range d.Keys[1:] { // the first has the stale copy, and a search for the second finds it
		var answer gnls.Answer
		err := c.try(stale, func(t *wire.Task) (err error) {
			answer, err = stale.Records.Get(t, "", k)
			return err
		})
		if len(answer.Records) > 0 || err == nil && answer.Complete {
			t.Errorf("%s gave %+v, want no record and no certainty", k, answer)
		}
	}
}

func TestReplicaThatMissesItsReleaseClaimsNothingStale(t *testing.T) {
	onEach(t, 2, func(t *testing.T, c *cluster) {
		c.grow(4)
		// Each release is lost the first time that it is sent.
		seen, lost := map[uint64]bool{}, 0
		c.Sent = func(_, _ *sim.Host, f wire.Frame) {
			c.Loss = 0
			if l, ok := f.Body.(*gnls.Lease); ok && len(l.Renewed)+len(l.Fresh) == 0 && (f.Kind == wire.KindNotice || !seen[f.ID]) {
				c.Loss, seen[f.ID] = 1, true
				lost++
			}
		}
		for range 4 {
			c.RunUntil(limit, c.add().Ready)
			c.RunFor(200 * time.Millisecond)
			for _, k := range c.fill(40) {
				for _, n := range c.live() {
					if n.Records.Complete(gnls.Place("", k)) && c.version(n, k) != c.version(c.owner(k), k) {
						t.Fatalf("node %d claims a complete copy of %s, and lacks its last write", n.Index, k)
					}
				}
			}
		}
		if lost == 0 {
			t.Error("no replica was released")
		}
	})
}

func TestOwnerThatGetsARangeBackShowsNothingThatItKeptFromBefore(t *testing.T) {
	onEach(t, 1, func(t *testing.T, c *cluster) {
		c.grow(4)
		c.fill(40)
		guest := c.add()
		c.RunUntil(limit, guest.Ready)
		c.RunFor(5 * time.Second) // the former owners keep their copies for longer
		keys := slices.DeleteFunc(c.fill(40), func(k records.Key) bool { return c.owner(k) != guest })
		reads := 0
		guest.Go(guest.Leave)
		for range 20 {
			for _, k := range keys {
				want, reader := c.version(guest, k), c.nodes[0]
				reader.Go(func(task *wire.Task) {
					answer, err := reader.Records.Get(task, "", k)
					if reads++; err != nil || len(answer.Records) != 1 || answer.Records[0].Version != want {
						t.Errorf("%s gave %+v, want version %d: %v", k, answer, want, err)
					}
				})
			}
			c.RunFor(50 * time.Millisecond)
		}
		if !c.RunUntil(limit, func() bool { return reads == 20*len(keys) }) || reads == 0 {
			t.Errorf("%d reads of %d keys ended", reads, len(keys))
		}
	})
}

func TestKeyDroppedByACutOffHomeGoesThoughOnlyTheHomeNoticesTheHeal(t *testing.T) {
	c := newCluster(t, 1, "chord", 1)
	c.config.Repair = gnls.LazyRepair // so that the others do not repair the home's range
	c.grow(96)
	mac := device(0).Keys[0]
	old := c.owner(mac)
	home := c.nodes[c.Host(old.Overlay.Shards(1)[0].Heirs[0].Peer.ID).Index]
	knows := func(a, b *node) bool {
		return a == b || slices.ContainsFunc(overlays.Peers(a.Overlay), func(p wire.Peer) bool { return p.ID == b.ID })
	}
	ip := device(0).Keys[1]
	for i := 1; knows(home, c.owner(ip)) || knows(c.owner(ip), home) || knows(c.owner(ip), old); i++ {
		ip = device(i).Keys[1]
	}
	c.put(old, records.Record{Keys: []records.Key{mac, ip}})
	c.config.Repair = gnls.RangeRepair
	c.restart(home)
	c.settle()

	crash(old)
	c.Blocked = func(a, b *sim.Host) bool { return (a == home.Host) != (b == home.Host) }
	c.RunFor(2 * time.Minute)
	c.put(home, records.Record{Keys: []records.Key{mac}})
	c.Blocked = nil
	c.settle()
	c.expect(0, ip)
}

// version returns the highest version that a node stores under a key.
func (c *cluster) version(n *node, k records.Key) (version uint64) {
	for _, s := range c.stored(n) {
		if s.Place == gnls.Place("", k) {
			version = max(version, s.Head.Version)
		}
	}
	return version
}

func TestOldCopyStaysUnverifiedWhenItsRangePassesToANodeWithTheSameCopy(t *testing.T) {
	c := small(t, 16, 2)
	ring := c.ring()
	home, first, second := ring[0], ring[5], ring[4]
	r := c.recordOn(home, second)
	c.put(home, r)
	crash(first, second)
	c.settle()
	c.put(home, withKeys(r, r.Keys[0]))
	crash(ring[6], ring[7]) // with the tombstones
	c.settle()
	home.Stall(3 * time.Second) // so that the first has yet to check its copy when the second returns
	for _, n := range []*node{first, second} {
		c.restart(n)
		c.await("it is authoritative", func() bool { return n.Records != nil && n.Records.Authoritative(gnls.Place("", r.Keys[1])) })
	}
	if a := c.get(second, r.Keys[1]); len(a.Records) > 0 {
		t.Errorf("got %+v, want no record", a)
	}
}

func TestReturningHomeRestoresEveryKeyThoughItIsAskedAboutOneFirst(t *testing.T) {
	c := small(t, 16, 2)
	ring := c.ring()
	home := ring[0]
	r := c.recordOn(home, ring[4], ring[8])
	r.Attrs = map[string]string{"room": "12"} // so that a tombstone cannot restore the record
	old := c.putSigned(withKeys(r, r.Keys[:2]...))
	c.put(home, withKeys(r, r.Keys[0], r.Keys[2]))
	c.RunFor(time.Second)                  // in which the home clears its pending updates
	crash(home, ring[1], ring[8], ring[9]) // with every copy
	c.settle()
	c.RunFor(time.Minute)   // after which a move of the rebuilt range causes no scrub
	c.loseComparisons(home) // which holds its takeover up
	c.restart(home)
	c.await("the home owns its range", func() bool { return home.Joined() && home.owned().Contains(gnls.Place("", r.Keys[0])) })
	c.do(home, home.Records.Ways(old)["found"])
	c.Sent, c.Loss = nil, 0
	c.settle()
	c.expect(1, r.Keys[2])
}
