package gnls_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// noticeTime is how long a node may take to notice an outage, or its end.
const noticeTime = 30 * time.Second

// withRoster runs a test on each overlay, on nodes that keep a roster and hold some
// records of one key, which have the fewest copies.
func withRoster(t *testing.T, size int, replicas uint32, test func(*testing.T, *cluster, []records.Key)) {
	t.Helper()
	onEach(t, replicas, func(t *testing.T, c *cluster) {
		c.keepRoster()
		c.newStore = func() store.Store { return newDisk(t, c.NewFile(), func(gnls.Stored) {}) }
		c.grow(size)
		keys := numbered("held", 60)
		for _, k := range keys {
			c.put(c.any(), records.Record{Keys: []records.Key{k}})
		}
		test(t, c, keys)
	})
}

func numbered(name string, count int) (keys []records.Key) {
	for i := range count {
		keys = append(keys, key(fmt.Sprintf("dns:%s-%d.example.org", name, i)))
	}
	return keys
}

var unused = numbered("unused", 40)

func (c *cluster) cut(side ...*node) {
	in := func(h *sim.Host) bool { return slices.Contains(side, c.nodes[h.Index]) }
	c.Blocked = func(a, b *sim.Host) bool { return in(a) != in(b) }
}

// askAll starts a lookup of every key on every node at once, and passes on the answers.
func (c *cluster) askAll(from []*node, keys []records.Key, got func(*node, records.Key, gnls.Answer)) {
	c.t.Helper()
	open := len(from) * len(keys)
	for _, n := range from {
		for _, k := range keys {
			n.Go(func(t *wire.Task) {
				if a, err := n.Records.Get(t, "", k); err == nil {
					got(n, k, a)
				}
				open--
			})
		}
	}
	c.await("the lookups have ended", func() bool { return open == 0 })
}

// denyNone fails if a node is sure that one of some records does not exist. It counts the
// times that a node could not tell.
func (c *cluster) denyNone(when string, keys []records.Key) (unsure int) {
	c.t.Helper()
	c.askAll(c.live(), keys, func(n *node, k records.Key, a gnls.Answer) {
		if len(a.Records) == 0 {
			if unsure++; a.Complete {
				c.t.Errorf("%s, node %d denies %s", when, n.Index, k)
			}
		}
	})
	for _, n := range c.live() {
		listed := 0
		c.do(n, func(t *wire.Task) error {
			complete, _ := n.Records.List(t, gnls.Filter{}, func(_ *wire.Task, page []records.Record) error {
				listed += len(page)
				return nil
			})
			if complete && listed < len(keys) {
				c.t.Errorf("%s, node %d calls a list of %d records complete", when, n.Index, listed)
			}
			return nil
		})
	}
	return unsure
}

func (c *cluster) within(limit time.Duration, what string, holds func(*node) bool) {
	c.t.Helper()
	if !c.Await(limit, time.Second, func() bool { return !slices.ContainsFunc(c.live(), func(n *node) bool { return !holds(n) }) }) {
		for _, n := range c.live() {
			c.t.Logf("node %d: %+v", n.Index, n.Health())
		}
		c.t.Fatalf("after %s, it is still not so that %s", limit, what)
	}
}

func well(n *node) bool {
	h := n.Health()
	return n.Ready() && len(h.Degraded)+len(h.Failing) == 0 && n.Records.TakenOver()
}

func (c *cluster) forget(by *node, nodes ...*node) {
	c.t.Helper()
	var ids []peer.ID
	for _, n := range nodes {
		ids = append(ids, n.ID)
	}
	c.do(by, func(t *wire.Task) error { return by.Roster.Forget(t, ids) })
}

func TestCutLinkDeniesNothing(t *testing.T) {
	for _, cutOff := range []int{1, 3} {
		t.Run(fmt.Sprint(cutOff), func(t *testing.T) {
			withRoster(t, 6, 3, func(t *testing.T, c *cluster, keys []records.Key) {
				side := c.ring()[:cutOff]
				c.cut(side...)
				began := c.Elapsed()
				c.denyNone("at once", keys)
				c.within(noticeTime-(c.Elapsed()-began), "each side misses the other", func(n *node) bool {
					if slices.Contains(side, n) {
						return n.Health().Unreachable == 6-cutOff
					}
					return n.Health().Unreachable == cutOff
				})
				c.RunFor(5 * time.Minute)
				if c.denyNone("after minutes", keys) == 0 && cutOff == 1 {
					t.Error("the cut hid nothing")
				}
				c.restart(side[0])
				c.await("it has started", side[0].Joined)
				c.denyNone("as it starts", keys)
				c.await("it is ready", side[0].Ready)
				c.denyNone("after a restart", keys)

				c.Blocked = nil
				c.within(noticeTime, "all are well", well)
				c.expect(1, keys...)
				c.expect(0, unused...)
			})
		})
	}
}

func TestMissInALostRangeIsAnsweredAtOnceAndFinalAfterForget(t *testing.T) {
	withRoster(t, 6, 3, func(t *testing.T, c *cluster, keys []records.Key) {
		dead := c.holders(keys[0])
		crash(dead...)
		c.denyNone("at once", keys)
		c.settle()
		n := c.any()
		var a gnls.Answer
		if frames := c.cost(func() { a = c.get(n, keys[0]) }); a.Complete || len(a.Missing) != len(dead) || frames > 6 {
			t.Errorf("after %d frames: %+v", frames, a)
		}
		c.forget(n, dead[:2]...)
		c.settle()
		if a := c.get(n, keys[0]); a.Complete || !slices.Equal(a.Missing, []peer.ID{dead[2].ID}) {
			t.Errorf("with one still missing: %+v", a)
		}
		c.forget(n, dead[2])
		c.within(noticeTime, "all are well", well)
		c.expect(0, keys[0])

		c.restart(dead[0])
		c.settle()
		c.expect(1, keys[0])
	})
}

func TestMissStaysFinalWhileAReplicaSurvives(t *testing.T) {
	withRoster(t, 6, 3, func(_ *testing.T, c *cluster, keys []records.Key) {
		crash(c.holders(keys[0])[:2]...)
		c.settle()
		c.expect(0, unused...)
		// Nor do the dead count against a later restart or join, however many they come to be.
		c.grow(1)
		crash(c.any())
		c.settle()
		c.restart(c.any())
		c.settle()
		c.grow(1)
		c.expect(0, unused...)
		c.expect(1, keys...)
	})
}

// neverOlder has some nodes look keys up again and again. None may call an answer
// complete that lacks the version with the attribute "new".
func (c *cluster) neverOlder(from []*node, keys []records.Key) {
	c.t.Helper()
	for end := c.Elapsed() + noticeTime; c.Elapsed() < end; c.RunFor(20 * time.Millisecond) {
		c.askAll(from, keys, func(n *node, k records.Key, a gnls.Answer) {
			if a.Complete && (len(a.Records) == 0 || a.Records[0].Attrs["new"] == "") {
				c.t.Fatalf("%s: node %d shows %v for %s", c.Elapsed(), n.Index, a.Records, k)
			}
		})
		if !slices.ContainsFunc(c.live(), func(n *node) bool { return !well(n) }) {
			end = min(end, c.Elapsed()+time.Second)
		}
	}
}

// renew writes new versions of some records, and as many new records.
func (c *cluster) renew(n *node, keys []records.Key) []records.Key {
	c.t.Helper()
	keys = slices.Concat(keys[:12], numbered("new", 12))
	for _, k := range keys {
		c.put(n, records.Record{Keys: []records.Key{k}, Attrs: map[string]string{"new": "yes"}})
	}
	return keys
}

func TestWokenNodeGivesUpItsAuthority(t *testing.T) {
	for _, replicas := range []uint32{1, 3} {
		for _, length := range []time.Duration{20 * time.Second, 2 * time.Minute} {
			t.Run(fmt.Sprint(replicas, "/", length), func(t *testing.T) {
				withRoster(t, 5, replicas, func(_ *testing.T, c *cluster, keys []records.Key) {
					sleeper := c.owner(keys[0])
					others := slices.DeleteFunc(c.live(), func(n *node) bool { return n == sleeper })
					sleeper.Stall(length)
					keys = c.renew(others[0], keys)
					c.await("it wakes", func() bool { return !sleeper.Stalled() })
					c.neverOlder(c.live(), keys)
					c.expect(1, keys...)
				})
			})
		}
	}
}

func TestHealNeverTakesANodeBackToAnOlderVersion(t *testing.T) {
	withRoster(t, 6, 3, func(_ *testing.T, c *cluster, keys []records.Key) {
		ring := c.ring()
		side := []*node{ring[0], ring[2], ring[4]} // so that both sides have standbys for most ranges
		c.cut(side...)
		c.RunFor(time.Minute)
		keys = c.renew(side[0], keys)
		c.askAll(side, keys, func(*node, records.Key, gnls.Answer) {})
		c.Blocked = nil
		c.neverOlder(side, keys)
		c.settle()
		c.expect(1, keys...)
	})
}

func TestOwnerAsksAMemberThatHasReturnedUntilItHasCompared(t *testing.T) {
	withRoster(t, 2, 2, func(t *testing.T, c *cluster, keys []records.Key) {
		owner := c.owner(keys[0])
		other := c.nodes[1-owner.Index]
		c.cut(other)
		c.RunFor(time.Minute)
		c.renew(other, keys)
		c.Blocked = nil
		c.loseComparisons(owner)
		c.await("the overlays have merged", func() bool { return c.tiled() && owner.Health().Unreachable == 0 })
		if a := c.get(owner, keys[0]); a.Complete && a.Records[0].Attrs["new"] == "" {
			t.Errorf("it shows %v", a.Records)
		}
	})
}

func TestRestartOfAllNodesNeedsNoRebuild(t *testing.T) {
	withRoster(t, 3, 3, func(t *testing.T, c *cluster, keys []records.Key) {
		// One goes first, and so misses writes.
		nodes := c.live()
		crash(nodes[0])
		fresh := c.renew(nodes[1], keys)
		c.RunFor(time.Second)
		crash(nodes...)
		c.Sent = func(_, _ *sim.Host, f wire.Frame) {
			if f.Name() == "gnls.collect" {
				t.Fatal("a range is being rebuilt")
			}
		}
		c.restart(nodes[0])
		c.await("it is ready", nodes[0].Ready)
		c.denyNone("alone", fresh)
		c.restart(nodes[1])
		c.restart(nodes[2])
		c.neverOlder(nodes[:1], fresh)
		c.within(noticeTime, "all are well", well)
		c.expect(0, unused...)
	})
}

func TestRangeIsRebuiltIfAStoreWasLostWhileItsHolderWasDown(t *testing.T) {
	withRoster(t, 4, 1, func(_ *testing.T, c *cluster, _ []records.Key) {
		first := c.ring()[0]
		var elsewhere []*node
		probe := c.recordOn(first).Keys[0]
		crash(first)
		c.settle()
		heir := c.owner(probe)
		elsewhere = slices.DeleteFunc(c.live(), func(n *node) bool { return n == heir })
		r := c.recordOn(elsewhere[0])
		r.Keys = append(r.Keys, probe)
		c.put(heir, r)
		c.RunFor(time.Second)

		crash(c.live()...)
		heir.store = c.newStore()
		for _, n := range c.down() {
			c.restart(n)
		}
		c.settle()
		c.expect(1, probe)
	})
}

func TestRebuildFindsTheRowsOfAMemberThatHasSteppedAside(t *testing.T) {
	withRoster(t, 5, 1, func(t *testing.T, c *cluster, _ []records.Key) {
		full, other := c.nodes[0], c.nodes[1]
		r := c.recordOn(full, full)
		c.put(other, r)
		full.store.(*disk).file.Full = true
		c.put(other, records.Record{Keys: c.recordOn(full, full, full).Keys[2:]})
		c.await("it has handed over", func() bool { return full.Aside() && full.Records.HandedOver() })
		// Its own offers of the rows are lost, so the rebuild must ask for them.
		c.Sent = func(from, _ *sim.Host, f wire.Frame) {
			if c.Loss = 0; from == full.Host && f.Kind == wire.KindRequest && strings.HasPrefix(f.Name(), "gnls.") {
				c.Loss = 1
			}
		}
		for _, n := range c.nodes[1:] {
			if slices.ContainsFunc(c.stored(n), func(s gnls.Stored) bool { return s.Head.Id == r.ID }) {
				n.store = c.newStore()
				c.restart(n)
			}
		}
		c.within(noticeTime, "the others are ready", func(n *node) bool { return n == full || n.Ready() })
		if a := c.get(other, r.Keys[0]); len(a.Records) != 1 || !full.Aside() {
			t.Errorf("%+v", a)
		}
	})
}

func TestFullDiskFailsNoWrite(t *testing.T) {
	withRoster(t, 4, 3, func(t *testing.T, c *cluster, keys []records.Key) {
		full, began := c.nodes[1], c.Elapsed()
		full.store.(*disk).file.Full = true
		fresh := c.renew(c.nodes[0], keys)
		if took := c.Elapsed() - began; took > 10*time.Second || !full.Aside() || len(full.Health().Failing) != 1 {
			t.Errorf("the writes took %s, and the node is %+v", took, full.Health())
		}
		// It stays in touch, though every member that it knew is replaced.
		for _, old := range slices.DeleteFunc(c.live(), func(n *node) bool { return n == full }) {
			n := c.add()
			c.await("a new member is ready", n.Ready)
			c.RunFor(10 * time.Second)
			c.do(old, func(t *wire.Task) error { old.Leave(t); return nil })
			old.Crash()
		}
		c.RunFor(time.Minute)
		if c.expect(1, fresh...); !full.Aside() {
			t.Error("it came back with its disk full")
		}
		full.store.(*disk).file.Full = false
		c.within(noticeTime, "all are well", well)
		c.expect(1, keys...)
	})
}

func TestRecordsCanBeReadWhenEveryDiskIsFull(t *testing.T) {
	withRoster(t, 4, 3, func(t *testing.T, c *cluster, keys []records.Key) {
		for _, n := range c.nodes {
			n.store.(*disk).file.Full = true
		}
		for _, k := range unused[:4] {
			n := c.any()
			if c.try(n, func(t *wire.Task) error {
				_, err := n.Records.Put(t, records.Record{Keys: []records.Key{k}})
				return err
			}) == nil {
				t.Error("a write was acknowledged")
			}
		}
		c.RunFor(time.Minute)
		if unsure := c.denyNone("with every disk full", keys); unsure > 0 {
			t.Errorf("%d lookups could not tell", unsure)
		}
	})
}

func TestNodeWithAWrongClockGoesByTheOthers(t *testing.T) {
	for _, skew := range []time.Duration{3 * time.Hour, -70 * time.Minute, 100 * time.Hour} {
		t.Run(skew.String(), func(t *testing.T) {
			withRoster(t, 4, 3, func(t *testing.T, c *cluster, _ []records.Key) {
				wrong, leased := c.nodes[1], numbered("leased", 20)
				for _, k := range leased {
					c.put(c.any(), records.Record{Keys: []records.Key{k}, Expires: wrong.Env.Now().Add(time.Hour)})
				}
				wrong.Skew = skew
				c.restart(wrong)
				c.await("it is ready", wrong.Ready)
				c.expect(1, leased...)
				c.renew(wrong, leased)
				c.RunFor(15 * time.Minute)
				c.expect(1, leased...)
				for _, n := range c.nodes {
					if h := n.Health(); well(n) == (n == wrong) || n == wrong && !strings.Contains(h.Failing[0], "clock") {
						t.Errorf("node %d: %+v", n.Index, h)
					}
				}
			})
		})
	}
}

func TestWrongClocksThatAnOutageLeavesInTheMajorityChangeNothing(t *testing.T) {
	for _, skew := range []time.Duration{3 * time.Hour, -3 * time.Hour} {
		for _, side := range []int{2, 3} {
			t.Run(fmt.Sprint(skew, " on a side of ", side), func(t *testing.T) {
				withRoster(t, 5, 3, func(_ *testing.T, c *cluster, _ []records.Key) {
					for _, n := range c.nodes[:2] {
						n.Skew = skew
						c.restart(n)
						c.await("it is ready", n.Ready)
					}
					c.RunFor(2 * time.Minute)
					c.cut(c.nodes[:side]...)
					for range 300 {
						c.RunFor(time.Second)
						c.within(time.Millisecond, "all keep the right time", func(n *node) bool {
							return n.Env.NetworkTime().Sub(c.nodes[4].Env.Now()).Abs() < time.Minute
						})
					}
				})
			})
		}
	}
}

func TestNodesAgreeOnTheTimeAgainWhenTheMedianMoves(t *testing.T) {
	withRoster(t, 3, 3, func(_ *testing.T, c *cluster, _ []records.Key) {
		c.nodes[1].Skew = -3 * time.Hour
		c.restart(c.nodes[1])
		c.await("it is ready", c.nodes[1].Ready)
		c.RunFor(time.Minute)
		c.nodes[2].Crash()
		c.RunFor(20 * time.Second)
		c.forget(c.nodes[0], c.nodes[2])
		c.RunFor(45 * time.Second)
		c.within(time.Second, "both go by the earlier clock", func(n *node) bool {
			return n.Env.NetworkTime().Sub(c.nodes[1].Env.Now()).Abs() < time.Minute
		})
	})
}

func TestMissesAreFinalAfterAHealThoughOneMemberIsDead(t *testing.T) {
	withRoster(t, 7, 3, func(_ *testing.T, c *cluster, _ []records.Key) {
		c.nodes[6].Crash()
		c.RunFor(time.Minute)
		for _, side := range [][]*node{c.nodes[:3], nil} {
			c.cut(side...)
			c.RunFor(time.Minute)
		}
		c.expect(0, numbered("absent", 60)...)
	})
}

func TestOwnersKeepTheirAuthorityThroughAHealInWhichAllAnswer(t *testing.T) {
	withRoster(t, 6, 3, func(t *testing.T, c *cluster, _ []records.Key) {
		absent := map[*node][]records.Key{}
		for _, n := range c.nodes {
			absent[n] = c.recordOn(n).Keys
		}
		c.cut(c.nodes[:3]...)
		c.RunFor(time.Minute)
		c.Blocked = nil
		for range 200 {
			for _, n := range c.nodes {
				c.askAll([]*node{n}, absent[n], func(_ *node, k records.Key, a gnls.Answer) {
					if !a.Complete {
						t.Errorf("%s: node %d cannot tell about %s", c.Elapsed(), n.Index, k)
					}
				})
			}
			c.RunFor(50 * time.Millisecond)
		}
	})
}

// slowLink delays what host 1 sends to host 0, so that messages by way of other hosts overtake it.
type slowLink struct{}

func (slowLink) Delay(from, to int) time.Duration {
	if from == 1 && to == 0 {
		return 500 * time.Millisecond
	}
	return 5 * time.Millisecond
}

func TestListingIsCompleteThoughWritesOvertakeItsPages(t *testing.T) {
	c := clusterOn(t, sim.Config{Seed: 1, Latency: slowLink{}}, "pastry", 1)
	c.keepRoster()
	c.grow(3)
	lister, home, other := c.nodes[0], c.nodes[1], c.nodes[2]
	r, writing := c.recordOn(home, other), true
	home.Go(func(task *wire.Task) {
		for writing {
			_, _ = home.Records.Put(task, r)
		}
	})
	lister.Go(func(task *wire.Task) {
		for writing {
			_, _ = lister.Records.Get(task, "", r.Keys[1])
		}
	})
	c.RunFor(time.Second)
	c.do(lister, func(task *wire.Task) error {
		listed := 0
		complete, err := lister.Records.List(task, gnls.Filter{}, func(_ *wire.Task, page []records.Record) error {
			listed += len(page)
			return nil
		})
		if !complete || listed != 1 {
			t.Errorf("%d records are listed, and complete is %v", listed, complete)
		}
		return err
	})
	writing = false
}

func TestTwoNodesCannotTellWhoseClockIsWrongAndDenyNothing(t *testing.T) {
	withRoster(t, 2, 2, func(_ *testing.T, c *cluster, _ []records.Key) {
		c.put(c.nodes[0], records.Record{Keys: unused[:1], Expires: c.nodes[0].Env.Now().Add(time.Hour)})
		c.nodes[1].Skew = 3 * time.Hour
		c.restart(c.nodes[1])
		c.within(3*time.Minute, "both say so", func(n *node) bool {
			h := n.Health()
			return len(h.Failing) == 1 && strings.Contains(h.Failing[0], "cannot tell who is right")
		})
		c.expect(1, unused[0])
	})
}

func TestNodeThatWasCutOffDoesNotDenyWhatTheOthersWroteBeforeTheyDied(t *testing.T) {
	withRoster(t, 6, 3, func(_ *testing.T, c *cluster, _ []records.Key) {
		stale := c.nodes[0]
		r := c.recordOn(stale)
		c.cut(stale)
		c.RunFor(time.Minute)
		c.put(c.nodes[1], r)
		c.RunFor(5 * time.Minute)
		crash(c.holders(r.Keys[0])...)
		c.RunFor(time.Minute)
		c.Blocked = nil
		for range 200 {
			c.askAll(slices.DeleteFunc(c.live(), func(n *node) bool { return n == stale }), r.Keys, func(n *node, _ records.Key, a gnls.Answer) {
				if a.Complete {
					c.t.Fatalf("%s: node %d denies it", c.Elapsed(), n.Index)
				}
			})
			c.RunFor(50 * time.Millisecond)
		}
		c.settle()
		c.denyNone("after the heal", r.Keys)
	})
}

func TestFormerOwnersCopyIsNotCompleteOnceItsStandbyHasTakenWrites(t *testing.T) {
	withRoster(t, 8, 3, func(_ *testing.T, c *cluster, _ []records.Key) {
		former := c.nodes[0]
		both := c.recordOn(former, former)
		r, other := withKeys(both, both.Keys[0]), both.Keys[1]
		// The hand-off stays open for as long as no comparison ends.
		c.Sent = func(_, _ *sim.Host, f wire.Frame) {
			if c.Loss = 0; f.Name() == "gnls.compare" {
				c.Loss = 1
			}
		}
		former.store.(*disk).file.Full = true
		c.nodes[1].Go(func(t *wire.Task) { _, _ = c.nodes[1].Records.Put(t, records.Record{Keys: []records.Key{other}}) })
		c.await("it has stepped aside", func() bool { return len(former.owned()) == 0 })
		c.RunFor(time.Second)
		c.put(c.nodes[1], r)
		crash(slices.DeleteFunc(c.holders(r.Keys[0]), func(n *node) bool { return n == former })...)
		c.Sent, c.Loss = nil, 0
		c.RunFor(time.Minute)
		c.denyNone("after the new holders have died", r.Keys)
	})
}
