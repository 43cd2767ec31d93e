package gnls_test

import (
	"maps"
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

// balanced checks that each key is on exactly as many nodes as it should be.
func (c *cluster) balanced(keys []records.Key) {
	c.t.Helper()
	c.RunFor(2 * time.Minute)
	count := map[overlays.ID]int{}
	for _, n := range c.live() {
		stored := c.stored(n)
		for _, s := range stored {
			count[s.Place]++
		}
		if live := len(slices.DeleteFunc(stored, func(s gnls.Stored) bool { return !s.Live })); n.Records.Copies() != live {
			c.t.Errorf("node %d counts %d copies, and has %d", n.Index, n.Records.Copies(), live)
		}
	}
	for _, k := range keys {
		if got, want := count[gnls.Place("", k)], min(int(c.params.Replicas), len(c.live())); got != want {
			c.t.Fatalf("%s is on %d nodes, want %d", k, got, want)
		}
	}
}

// requests counts the requests and notices between nodes, by name, from now on.
func (c *cluster) requests() map[string]int {
	counts := map[string]int{}
	c.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Kind == wire.KindRequest || f.Kind == wire.KindNotice {
			counts[f.Name()]++
		}
	}
	return counts
}

func TestReplicasFollowMembershipWithNoRead(t *testing.T) {
	onEach(t, 3, func(_ *testing.T, c *cluster) {
		c.grow(3)
		keys := c.fill(40)
		for range 7 {
			c.add()
		}
		c.settle()
		c.balanced(keys)
		crash(c.holders(keys[0])[:2]...)
		c.settle()
		c.balanced(keys)
		c.expect(1, keys[:9]...)
	})
}

func TestWriteIsFoundWhileNodesJoinInARow(t *testing.T) {
	onEach(t, 3, func(t *testing.T, c *cluster) {
		c.Loss = 0.05
		for i := range 40 {
			if n := c.add(); !c.RunUntil(limit, n.Ready) {
				t.Fatalf("node %d is not ready: %s", i, n.Waiting())
			}
			c.put(c.nodes[0], device(i))
			for _, k := range slices.Concat(device(i).Keys, device(i/2).Keys) {
				if a := c.get(c.any(), k); len(a.Records) != 1 {
					t.Fatalf("with %d nodes, %s finds %d records", i+1, k, len(a.Records))
				}
			}
		}
	})
}

func TestLeavingNodeHandsOverItsOnlyCopies(t *testing.T) {
	onEach(t, 1, func(t *testing.T, c *cluster) {
		c.config.Repair = gnls.LazyRepair // so that nothing else restores them
		c.grow(5)
		keys := c.fill(20)
		for _, n := range c.nodes[:4] {
			c.do(n, func(t *wire.Task) error { n.Leave(t); return nil })
			crash(n)
			for _, k := range keys {
				if len(c.holders(k)) != 1 {
					t.Fatalf("%s was not handed over when node %d left", k, n.Index)
				}
			}
		}
		c.expect(1, keys...)
	})
}

func TestLeavingReplicaHandsOverWhatADeadOwnerLeft(t *testing.T) {
	onEach(t, 2, func(_ *testing.T, c *cluster) {
		c.grow(6)
		k := key("ip:10.1.1.1")
		c.put(c.any(), records.Record{Keys: []records.Key{k}})
		crash(c.owner(k))
		replica := c.holders(k)[0]
		c.do(replica, func(t *wire.Task) error { replica.Leave(t); return nil })
		crash(replica)
		c.settle()
		c.expect(1, k)
	})
}

func TestLeavingNodesCopiesRestoreTheKeysThatARepairMissed(t *testing.T) {
	onEach(t, 1, func(t *testing.T, c *cluster) {
		c.config.Repair = gnls.LazyRepair // finds nothing, like a repair that misses the node
		c.grow(12)
		d := c.apart()
		last := c.owner(d.Keys[1])
		crash(c.owner(d.Keys[0]), c.owner(d.Keys[2]))
		c.settle()
		c.do(last, func(t *wire.Task) error { last.Leave(t); return nil })
		crash(last)
		c.settle()
		if len(c.holders(d.Keys[0])) == 0 {
			t.Error("the record's home never heard of the last copy")
		}
	})
}

func TestSurplusCopySavesARecordWhoseNewHolderDiesAtOnce(t *testing.T) {
	onEach(t, 1, func(t *testing.T, c *cluster) {
		c.grow(3)
		var keys []records.Key
		for i := range 100 {
			keys = append(keys, device(i).Keys[0])
			c.put(c.any(), records.Record{Keys: keys[i:]})
		}
		// Each record has a spare on the next node. The newcomers take both copies of some.
		c.grow(12)
		crash(c.nodes[3:]...)
		c.settle()
		c.expect(1, keys...)
	})
}

func TestReturningReplicaIsSentOnlyWhatDiffers(t *testing.T) {
	c := small(t, 3, 3)
	c.fill(700) // more than a page of row versions
	c.settle()
	away := c.nodes[2]
	crash(away)
	c.put(c.any(), device(700))
	c.settle()
	copies := 0
	c.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if body, ok := f.Body.(interface{ GetCopies() []*gnls.Copy }); ok {
			copies += len(body.GetCopies())
		}
	}
	c.restart(away)
	c.settle()
	if got := away.Records.Copies(); got != 3*701 || copies != 3 {
		t.Errorf("it has %d copies after %d were sent, want %d after 3", got, copies, 3*701)
	}
}

func TestRangeRepairAsksOnceForEverything(t *testing.T) {
	onEach(t, 1, func(t *testing.T, c *cluster) {
		c.grow(10)
		keys := c.fill(100)
		crash(c.owner(keys[0]))
		counts := c.requests()
		c.settle()
		c.balanced(keys)
		// The range may go to two neighbours. Each collects once from each other node.
		if got := counts["gnls.collect"]; got == 0 || got > 2*8 {
			t.Errorf("%d pages were collected, want 1 to 16: %v", got, counts)
		}
		c.expect(1, keys[:9]...)
	})
}

func TestEverySearchFindsALostKeyAndRestoresIt(t *testing.T) {
	for _, name := range []string{"auto", "broadcast", "cw", "ccw", "both"} {
		t.Run(name, func(t *testing.T) {
			onEach(t, 1, func(t *testing.T, c *cluster) {
				c.config.Repair = gnls.LazyRepair
				c.config.Search, _ = gnls.ParseSearch(name)
				c.grow(12)
				lost := c.apart().Keys[1]
				crash(c.owner(lost))
				c.settle()
				counts := c.requests()
				if a := c.get(c.any(), lost); len(a.Records) != 1 || a.Via != gnls.ViaSearch || a.Complete {
					t.Fatalf("got %+v, want one record from a search, not known to be all", a)
				}
				broadcasts := slices.ContainsFunc(slices.Collect(maps.Keys(counts)), func(n string) bool { return n[:5] == "broad" })
				if walks := name != "auto" && name != "broadcast"; walks && broadcasts {
					t.Errorf("the walk fell back on a broadcast: %v", counts)
				}
				if !slices.Equal(c.holders(lost), []*node{c.owner(lost)}) {
					t.Error("the copy was not stored again at the new owner")
				}
				if a := c.get(c.any(), lost); len(a.Records) != 1 || a.Via != gnls.ViaOwner {
					t.Errorf("the second time, got %+v, want one record from the owner", a)
				}
			})
		})
	}
}

type breakable struct {
	store.Store
	broken *bool
}

func (b breakable) Scan(table store.Table, from, to []byte, visit func(key, value []byte) bool) error {
	if *b.broken {
		return store.ErrDamaged
	}
	return b.Store.Scan(table, from, to, visit)
}

func TestSilenceIsNotAMissUntilEveryNodeHasLooked(t *testing.T) {
	c := newCluster(t, 1, "chord", 1)
	c.config.Repair = gnls.LazyRepair
	c.grow(8)
	unknown := key("ip:192.0.2.1")
	crash(c.owner(unknown))
	c.settle()
	c.expect(0, unknown)

	// This member is alive, and cannot look.
	broken := false
	c.newStore = func() store.Store { return breakable{store.NewMemory(), &broken} }
	c.grow(1)
	broken = true
	if a := c.get(c.owner(unknown), unknown); a.Complete || len(a.Records) > 0 {
		t.Errorf("got %+v, want an incomplete answer", a)
	}
}

func TestMissCostsNoMoreThanAHit(t *testing.T) {
	onEach(t, 3, func(t *testing.T, c *cluster) {
		c.grow(24)
		for i := range 8 {
			n, k := c.any(), device(i).Keys[1]
			for range 4 { // so that the owner cache is the same for both
				c.get(n, k)
			}
			miss := c.cost(func() { c.get(n, k) })
			c.put(c.any(), device(i))
			if hit := c.cost(func() { c.get(n, k) }); miss > hit || hit > 2 {
				t.Errorf("a miss costs %d messages and a hit %d, want at most 2 each", miss, hit)
			}
		}
	})
}

func TestSpareCopySavesARecordWhoseKeysAllFallOnOneNode(t *testing.T) {
	onEach(t, 1, func(_ *testing.T, c *cluster) {
		c.grow(6)
		kept, removed := records.Record{Keys: device(1).Keys[:1]}, records.Record{Keys: device(2).Keys[:1]}
		c.put(c.any(), kept)
		c.put(c.any(), removed)
		c.remove(c.any(), removed.Keys[0].String())
		for _, k := range []records.Key{kept.Keys[0], removed.Keys[0]} {
			crash(c.owner(k))
			c.settle()
		}
		c.expect(1, kept.Keys...)
		c.expect(0, removed.Keys...)
	})
}

func TestHighestVersionWinsEverywhereAfterAPartition(t *testing.T) {
	onEach(t, 3, func(_ *testing.T, c *cluster) {
		c.grow(8)
		d := device(1)
		c.put(c.any(), d)
		c.Blocked = func(a, b *sim.Host) bool { return a.Index%2 != b.Index%2 }
		c.RunFor(time.Minute)
		addresses := []records.Key{d.Keys[1], key("ip:10.8.8.8"), key("ip:10.9.9.9")}
		for side := range 2 {
			d.Keys[1] = addresses[1+side]
			c.put(c.nodes[side], d)
			c.put(c.nodes[side], device(2+side))
		}
		c.Blocked = nil
		c.settle()
		c.expect(0, addresses[:2]...)
		c.expect(1, slices.Concat(d.Keys, device(2).Keys, device(3).Keys)...)
	})
}

func TestRemovalWinsThoughTheOtherSidesHomeDiesAsAPartitionHeals(t *testing.T) {
	onEach(t, 1, func(_ *testing.T, c *cluster) {
		c.grow(8)
		c.Blocked = func(a, b *sim.Host) bool { return a.Index%2 != b.Index%2 }
		c.RunFor(time.Minute)
		var keys []records.Key
		for i := range 20 {
			c.put(c.nodes[0], device(i))
			c.remove(c.nodes[1], device(i).Keys[0].String())
			keys = append(keys, device(i).Keys...)
		}
		crash(c.nodes[2], c.nodes[4])
		c.Blocked = nil
		c.settle()
		c.expect(0, keys...)
	})
}

func TestHourlyScrubRestoresACopyThatNobodyMissed(t *testing.T) {
	c := small(t, 2, 1)
	d := c.apart()
	holder := c.holders(d.Keys[1])[0]
	c.RunFor(time.Minute)
	row := c.stored(holder)[slices.IndexFunc(c.stored(holder), func(s gnls.Stored) bool { return s.Place == gnls.Place("", d.Keys[1]) })].Key
	if err := holder.store.Update(func(tx store.Tx) error { return tx.Delete(store.Copies, row) }); err != nil {
		t.Fatal(err)
	}
	c.expect(0, d.Keys[1])
	if !c.Await(48*time.Hour, time.Hour, func() bool { return len(c.holders(d.Keys[1])) > 0 }) {
		t.Fatal("the copy is still missing after two days")
	}
	c.expect(1, d.Keys[1])
}

func TestCacheAnswersOnlyWhenAskedFor(t *testing.T) {
	c := small(t, 3, 3)
	c.config.Cache = time.Minute
	c.grow(1)
	plain, caching, d := c.nodes[0], c.nodes[3], device(1)
	c.put(plain, d)
	c.expect(1, d.Keys[1])
	c.remove(plain, d.Keys[0].String())
	if a := c.get(caching, d.Keys[1]); a.Via != gnls.ViaCache || len(a.Records) != 1 {
		t.Errorf("the caching node answers %+v, want the old record from its cache", a)
	}
	if a := c.get(plain, d.Keys[1]); len(a.Records) > 0 {
		t.Errorf("a node with no cache answers %+v", a)
	}
	c.RunFor(time.Minute)
	c.expect(0, d.Keys[1])
}

func TestChangingAnAnswerLeavesTheCacheAlone(t *testing.T) {
	c := small(t, 3, 1)
	c.config.Cache = time.Minute
	c.grow(1)
	caching := c.nodes[3]
	for n := range 8 { // some of which the caching node does not hold, and so must check
		d := device(n)
		d.Attrs = map[string]string{"room": "12"}
		c.put(c.nodes[0], d)
		for range 3 {
			got := c.get(caching, d.Keys[0]).Records
			if len(got) != 1 || got[0].Keys[0] != d.Keys[0] || got[0].Attrs["room"] != "12" {
				t.Fatalf("record %d came back as %+v", n, got)
			}
			got[0].Keys[0], got[0].Attrs["room"] = d.Keys[1], "13"
		}
	}
}
