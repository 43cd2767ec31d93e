package gnls_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
)

func TestNodesThatJoinTogetherNeedNoRebuildAndSeeNoHeal(t *testing.T) {
	c := small(t, 1, 3)
	keys := c.fill(40)
	counts := c.requests()
	for range 12 {
		c.add()
	}
	c.settle()
	if counts["gnls.collect"] > 0 || counts["gnls.healed"] > 0 {
		t.Errorf("%d pages were collected, and %d nodes were told of a heal", counts["gnls.collect"], counts["gnls.healed"])
	}
	c.expect(1, keys[:3]...)
}

func TestNodesThatComeAndGoOneByOneNeedNoRebuildAndSeeNoHeal(t *testing.T) {
	onEach(t, 3, func(t *testing.T, c *cluster) {
		c.grow(8)
		c.fill(40)
		counts := c.requests()
		for range 3 {
			c.grow(1)
			dead := c.any()
			crash(dead)
			c.settle()
			leaver := c.any()
			c.do(leaver, func(t *wire.Task) error { leaver.Leave(t); return nil })
			crash(leaver)
			c.settle()
			c.restart(dead)
			c.settle()
		}
		if counts["gnls.collect"] > 0 || counts["gnls.healed"] > 0 {
			t.Errorf("%d pages were collected, and %d nodes were told of a heal", counts["gnls.collect"], counts["gnls.healed"])
		}
	})
}

func TestLeavingNodeHandsOffToOneNeighbourThoughTheOtherIsFull(t *testing.T) {
	c := newCluster(t, 1, "pastry", 1)
	c.newStore = func() store.Store { return fillable{store.NewMemory(), new(bool)} }
	c.grow(6)
	ring := c.ring()
	lower, leaver, upper := ring[1], ring[2], ring[3]
	c.fill(100)
	*lower.store.(fillable).full = true
	at := leaver.owned()[0].High
	leaver.Go(leaver.Leave)
	c.await("the neighbour has stopped waiting", func() bool { return upper.Records.Authoritative(at) || upper.Records.Rebuilding(at) })
	if upper.Records.Rebuilding(at) {
		t.Error("the neighbour rebuilds its part, without the rows of the node that is leaving")
	}
}

func TestFormerOwnersCopyIsNotCompleteOnceTheNextOwnerHasDied(t *testing.T) {
	c := small(t, 10, 1)
	ring := c.ring()
	home, dead, leaver, next := ring[0], ring[3], ring[4], ring[5]
	r, lost := c.recordOn(home, leaver), c.recordOn(dead).Keys[0]
	// The leaver has yet to acquire a dead node's range, so the next owner cannot confirm the hand-off.
	crash(dead)
	c.await("the leaver owns the dead node's range", func() bool { return leaver.owned().Contains(gnls.Place("", lost)) })
	leaver.Go(leaver.Leave)
	c.await("the next owner has caught up", func() bool { return next.Records.Authoritative(gnls.Place("", r.Keys[1])) })
	c.put(home, r)
	crash(next)
	c.RunFor(time.Minute)
	crash(leaver)
	c.settle()
	c.expect(1, r.Keys[1])
}

func TestReplicaStopsBeingAStandbyWhenAnotherNodeTakesTheRangeOver(t *testing.T) {
	c := small(t, 8, 2)
	ring := c.ring()
	owner, standby, newOwner := ring[0], ring[1], ring[4]
	at := gnls.Place("", c.recordOn(owner).Keys[0])
	crash(owner)
	c.do(newOwner, func(t *wire.Task) error { return newOwner.Records.Claim(t, standby.Peer()) })
	// The other node may take writes that this one never sees, so its own copy is not enough.
	c.awaitRebuilding(standby, c.recordOn(owner).Keys[0])
	c.await("it is authoritative again", func() bool { return standby.Records.Authoritative(at) })
}

func TestSurplusRowsAreNotDeletedUnderAnOwnerThatCountsOnThem(t *testing.T) {
	refused, promised := 0, 0
	// The owner asks at each moment from just before the deletion until just after it.
	for after := time.Duration(0); after < 500*time.Microsecond; after += 50 * time.Microsecond {
		c := small(t, 1, 1)
		c.fill(20)
		c.grow(1)
		former, asked := c.nodes[0], false
		c.RunFor(40 * time.Second)
		c.Sent = func(from, to *sim.Host, f wire.Frame) {
			if _, ok := f.Body.(*gnls.OfferReply); !ok || asked {
				return
			}
			asked = true
			c.After(c.Delay(from, to)+after, func() {
				former.Go(func(task *wire.Task) {
					rows, err := former.Records.RowsPromised(task)
					if errors.Is(err, wire.ErrBusy) {
						refused++
						return
					}
					task.Sleep(5 * time.Second)
					if promised++; err != nil || len(c.stored(former)) != rows {
						t.Errorf("%s after the offer, the node listed %d rows, and kept %d: %v", after, rows, len(c.stored(former)), err)
					}
				})
			})
		}
		c.RunFor(2 * time.Minute)
	}
	if refused == 0 || promised == 0 {
		t.Errorf("the owner was refused %d times and answered %d times, want some of each", refused, promised)
	}
}

func TestOperationIsRetriedThoughItsFirstTryWasSlow(t *testing.T) {
	c := small(t, 1, 1)
	tries := 0
	c.do(c.nodes[0], func(t *wire.Task) error {
		return gnls.Retry(t, c.nodes[0].Env, func() error {
			if tries++; tries > 1 {
				return nil
			}
			t.Sleep(time.Minute)
			return wire.ErrBusy
		})
	})
}

func TestNextOwnerWritesToASecondOwnerToo(t *testing.T) {
	c := small(t, 8, 2)
	joiner := c.add()
	ring := c.ring()
	at := slices.Index(ring, joiner)
	former, second := ring[(at+1)%len(ring)], ring[(at+4)%len(ring)]
	joiner.Stall(2 * time.Second)
	c.do(second, func(t *wire.Task) error { return second.Records.Lease(t, former.Peer()) })
	c.await("the joiner is ready", joiner.Ready)
	r := c.recordOn(joiner)
	c.put(joiner, r)
	if !slices.Contains(c.holders(r.Keys[0]), second) {
		t.Error("the write was acknowledged before the other owner had it")
	}
}

func TestLeaseThatWasCutShortIsNotRenewedWithoutAComparison(t *testing.T) {
	c := small(t, 6, 2)
	ring := c.ring()
	owner, replica, other := ring[0], ring[1], ring[3]
	r := c.recordOn(owner)
	c.put(owner, r)
	c.do(other, func(t *wire.Task) error { return other.Records.Claim(t, replica.Peer()) })
	row := c.stored(replica)[0].Key // which is surplus now, and so may go
	if err := replica.store.Update(func(tx store.Tx) error { return tx.Delete(store.Copies, row) }); err != nil {
		t.Fatal(err)
	}
	c.RunFor(2 * time.Minute)
	if !replica.Records.Complete(gnls.Place("", r.Keys[0])) || len(c.stored(replica)) == 0 {
		t.Errorf("the replica has %d rows, and is %s", len(c.stored(replica)), replica.Records.Ranges())
	}
}

// Anti-entropy compares only versions, so an owner may never hear of another node's pending updates.
func TestUpdateThatIsPendingOnlyAtAFormerHomeIsSent(t *testing.T) {
	for role, index := range map[string]int{"replica": 1, "leaver": 6} {
		t.Run(role, func(t *testing.T) {
			c := small(t, 8, 2)
			ring := c.ring()
			r, former := c.recordOn(ring[0], ring[3]), ring[index]
			current, at := c.putSigned(withKeys(r, r.Keys[0])), gnls.Place("", r.Keys[1])
			r.Version = 1
			old, err := signed.Sign(c.config.Publisher, "", r)
			if err != nil {
				t.Fatal(err)
			}
			c.RunFor(time.Minute)
			c.do(former, func(t *wire.Task) error {
				return errors.Join(former.Records.SendCopy(t, old, at), former.Records.Plant(t, current, at))
			})
			c.expect(1, r.Keys[1])
			if role == "leaver" {
				c.do(former, func(t *wire.Task) error { former.Leave(t); return nil })
				crash(former)
			}
			c.RunFor(2 * time.Minute)
			c.expect(0, r.Keys[1])
		})
	}
}

func TestReplicaIsSentEveryWriteUntilItHasHeardOfItsRelease(t *testing.T) {
	c := small(t, 6, 2)
	joiner := c.add()
	ring := c.ring()
	at := slices.Index(ring, joiner) + len(ring)
	owner, released := ring[(at-1)%len(ring)], ring[(at+1)%len(ring)]
	lost := false
	c.Sent = func(from, to *sim.Host, f wire.Frame) {
		c.Loss = 0
		if from == owner.Host && to == released.Host && f.Name() == "gnls.lease" {
			c.Loss, lost = 1, true
		}
	}
	c.await("the release is lost", func() bool { return lost })
	r := c.recordOn(owner)
	c.put(owner, r)
	if !released.Records.Complete(gnls.Place("", r.Keys[0])) || !slices.Contains(c.holders(r.Keys[0]), released) {
		t.Errorf("the replica is %s, and has %d rows", released.Records.Ranges(), len(c.stored(released)))
	}
}
