package gnls_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/status"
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

// A client is on no roster, so the side that it moves to cannot learn anything from it.
func TestClientThatChangesSidesShowsNothingOlderAsComplete(t *testing.T) {
	withRoster(t, 2, 2, func(t *testing.T, c *cluster, keys []records.Key) {
		stale, fresh, client := c.nodes[0], c.nodes[1], &node{Host: c.Add(), Stack: new(stack.Stack)}
		c.nodes = append(c.nodes, client)
		client.Run(func() {
			client.Stack = stack.Start(client.Env, stack.Config{
				Client: true, Join: []wire.Peer{stale.Peer(), fresh.Peer()},
				Store: store.NewMemory(), Records: c.config, Roster: c.roster, Status: new(status.Config),
			})
		})
		c.await("the client knows both", func() bool { return client.Ready() && len(client.Overlay.Table()) == 2 })
		c.cut(stale)
		c.RunFor(time.Minute)
		keys = c.renew(fresh, keys)
		c.askAll([]*node{client}, keys, func(*node, records.Key, gnls.Answer) {})
		c.cut(fresh)
		c.RunFor(time.Minute)
		answers := 0
		c.askAll([]*node{client}, keys, func(_ *node, k records.Key, a gnls.Answer) {
			if answers++; a.Complete {
				t.Errorf("%s: it shows %v", k, a.Records)
			}
		})
		if answers != len(keys) {
			t.Errorf("%d of %d lookups were answered", answers, len(keys))
		}
	})
}

func TestForgettingTheHoldersOfARangeMendsWhatAHealLeftUndone(t *testing.T) {
	withRoster(t, 6, 1, func(_ *testing.T, c *cluster, _ []records.Key) {
		home, holder, dead := c.nodes[0], c.nodes[1], c.nodes[2]
		r := c.recordOn(home, holder)
		c.put(home, r)
		before := map[string][]byte{}
		err := holder.store.Scan(store.Copies, nil, nil, func(key, value []byte) bool {
			before[string(key)] = slices.Clone(value)
			return true
		})
		c.put(home, withKeys(r, r.Keys[0]))
		// The holder gets its old row back, as if the home had not known of it.
		if err := errors.Join(err, holder.store.Update(func(tx store.Tx) (err error) {
			for key, value := range before {
				err = errors.Join(err, tx.Put(store.Copies, []byte(key), value))
			}
			return err
		})); err != nil {
			c.t.Fatal(err)
		}
		if len(c.get(holder, r.Keys[1]).Records) != 1 {
			c.t.Fatal("the old row is not back")
		}
		dead.Crash()
		c.RunFor(time.Minute)
		c.forget(home, dead)
		c.settle()
		c.expect(0, r.Keys[1])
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
