package gnls_test

import (
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

func (c *cluster) list(n *node, f gnls.Filter) (times map[string]int, pages int, complete bool) {
	c.t.Helper()
	times = map[string]int{}
	c.do(n, func(t *wire.Task) (err error) {
		complete, err = n.Records.List(t, f, func(_ *wire.Task, page []records.Record) error {
			pages++
			for _, r := range page {
				times[r.Scope+"/"+r.ID]++
			}
			return nil
		})
		return err
	})
	for id, n := range times {
		if n > 1 {
			c.t.Errorf("%s is listed %d times", id, n)
		}
	}
	return times, pages, complete
}

func TestListShowsEachMatchOnceInPages(t *testing.T) {
	onEach(t, 3, func(t *testing.T, c *cluster) {
		c.grow(4)
		for i := range 40 {
			d := device(i)
			d.Attrs = map[string]string{"pad": strings.Repeat("x", 40_000)}
			c.put(c.any(), d)
		}
		c.put(c.any(), records.Record{Keys: device(1).Keys, Scope: "lab"})
		c.remove(c.any(), device(0).Keys[0].String())
		for f, want := range map[gnls.Filter]int{
			{}: 39, {AllScopes: true}: 40, {Scope: "lab"}: 1, {Pattern: "10.0.0.16/29"}: 8, {Pattern: "nobody-*"}: 0,
		} {
			got, pages, complete := c.list(c.any(), f)
			if len(got) != want || !complete || pages < want/5 {
				t.Errorf("%+v: %d records in %d pages, complete: %v; want %d", f, len(got), pages, complete, want)
			}
		}
	})
}

func TestListIsIncompleteWhenANodeDoesNotAnswer(t *testing.T) {
	c := small(t, 5, 3)
	keys := c.fill(30)
	victim := c.owner(keys[0])
	asker := c.nodes[(victim.Index+1)%len(c.nodes)]
	c.Sent = func(_, to *sim.Host, f wire.Frame) {
		if to == victim.Host && f.Name() == "gnls.list" {
			c.After(0, victim.Crash)
		}
	}
	if got, _, complete := c.list(asker, gnls.Filter{}); complete || len(got) >= 30 {
		t.Errorf("%d records, complete: %v, though a node died before it sent its own", len(got), complete)
	}
	c.settle()
	if got, _, complete := c.list(asker, gnls.Filter{}); !complete || len(got) != 30 {
		t.Errorf("after the repair: %d records, complete: %v", len(got), complete)
	}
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
