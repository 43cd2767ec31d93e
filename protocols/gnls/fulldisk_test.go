package gnls_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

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

func TestRebuildFindsTheRowsOfAMemberThatHasSteppedAside(t *testing.T) {
	withRoster(t, 5, 1, func(t *testing.T, c *cluster, _ []records.Key) {
		full, other := c.nodes[0], c.nodes[1]
		r := c.recordOn(full, full)
		c.put(other, r)
		full.store.(*disk).file.Full = true
		c.put(other, records.Record{Keys: c.recordOn(full, full, full).Keys[2:]})
		c.await("it has handed over", func() bool { return full.Aside() && full.Records.HandedOver() })
		// Its own offers of the rows are lost, so the rebuild must ask for them.
		c.lose(func(from *sim.Host, f wire.Frame) bool {
			return from == full.Host && f.Kind == wire.KindRequest && strings.HasPrefix(f.Name(), "gnls.")
		})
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

func TestFormerOwnersCopyIsNotCompleteOnceItsStandbyHasTakenWrites(t *testing.T) {
	withRoster(t, 8, 3, func(_ *testing.T, c *cluster, _ []records.Key) {
		former := c.nodes[0]
		both := c.recordOn(former, former)
		r, other := withKeys(both, both.Keys[0]), both.Keys[1]
		// The hand-off stays open for as long as no comparison ends.
		c.lose(func(_ *sim.Host, f wire.Frame) bool { return f.Name() == "gnls.compare" })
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
