package gnls_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// withSites runs a test on each overlay, with a node for each letter of sites. Its records have one key.
func withSites(t *testing.T, sites string, replicas uint32, test func(*testing.T, *cluster, []records.Key)) {
	t.Helper()
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) {
			t.Parallel()
			overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) {
				c := clusterOn(t, sim.Config{Seed: seed, Honest: true}, overlay, replicas)
				c.keepRoster()
				c.place = func(n *node) { n.site = strings.TrimSpace(sites[n.Index : n.Index+1]) }
				c.grow(len(sites))
				keys := numbered("held", 120)
				for _, k := range keys {
					c.put(c.any(), records.Record{Keys: []records.Key{k}})
				}
				test(t, c, keys)
			})
		})
	}
}

func (c *cluster) at(site string) []*node {
	return slices.DeleteFunc(c.live(), func(n *node) bool { return n.site != site })
}

// wantSpan checks that each key has so many copies, on its owner, its first heir and at another site.
func (c *cluster) wantSpan(keys []records.Key, counts ...int) {
	c.t.Helper()
	for _, k := range keys {
		owner, holders := c.owner(k), c.holders(k)
		if !slices.Contains(counts, len(holders)) || !slices.ContainsFunc(holders, func(n *node) bool { return !strings.EqualFold(n.site, owner.site) }) {
			c.t.Fatalf("%s has %d copies, of which %d are at its owner's site", k, len(holders), len(slices.DeleteFunc(holders, func(n *node) bool { return n.site != owner.site })))
		}
		if heir := c.heirsOf(k, 1)[0]; !slices.Contains(holders, heir) {
			c.t.Fatalf("node %d would take %s over, and has no copy", heir.Index, k)
		}
	}
}

func (c *cluster) heirsOf(k records.Key, count int) (heirs []*node) {
	owner := c.owner(k)
	c.do(owner, func(t *wire.Task) error {
		found, err := owner.Overlay.Router().Locate(t, gnls.Place("", k), count)
		for _, h := range found.Shard.Heirs {
			heirs = append(heirs, c.nodes[c.Host(h.Peer.ID).Index])
		}
		return err
	})
	return heirs
}

// oneAmongMany has more nodes than an overlay's line of heirs, or a roll call, reaches.
var oneAmongMany = strings.Repeat("a", 20) + "b" + strings.Repeat("a", 20)

func TestSiteOfOneNodeHoldsEveryKeyAndOutlivesALargeOne(t *testing.T) {
	withSites(t, oneAmongMany, 3, func(_ *testing.T, c *cluster, keys []records.Key) {
		c.wantSpan(keys, 3)
		crash(c.at("a")...)
		c.settle()
		c.askAll(c.live(), keys, func(_ *node, k records.Key, a gnls.Answer) {
			if len(a.Records) != 1 {
				c.t.Errorf("%s is lost", k)
			}
		})
	})
}

// farthest returns a key whose copy at the small site is far from its other two, and those two.
func (c *cluster) farthest(keys []records.Key) (far records.Key, near []*node) {
	ring, most := c.ring(), 0
	small := slices.Index(ring, c.at("b")[0])
	for _, k := range keys {
		steps := (slices.Index(ring, c.owner(k)) - small + len(ring)) % len(ring)
		if steps = min(steps, len(ring)-steps); steps > most {
			far, most = k, steps
		}
	}
	return far, slices.DeleteFunc(c.holders(far), func(n *node) bool { return n.site == "b" })
}

// fewAmongMany has owners whose line of heirs holds no node of the small site.
var fewAmongMany = strings.Repeat("a", 40) + "bbb"

func TestNewOwnerFindsTheFarReplicaThoughItWouldPickAnother(t *testing.T) {
	withSites(t, fewAmongMany, 3, func(_ *testing.T, c *cluster, keys []records.Key) {
		for _, k := range keys[:4] {
			near := slices.DeleteFunc(c.holders(k), func(n *node) bool { return n.site == "b" })
			crash(near...)
			c.settle()
			c.expect(1, k)
			c.forget(c.any(), near...)
			c.settle()
		}
	})
}

func TestWritesGoOnToAnotherFarReplicaWhenOneDies(t *testing.T) {
	withSites(t, fewAmongMany, 3, func(t *testing.T, c *cluster, keys []records.Key) {
		k, near := c.farthest(keys)
		crash(slices.DeleteFunc(c.holders(k), func(n *node) bool { return n.site != "b" })...)
		died := c.Elapsed()
		if receipt := c.put(near[0], records.Record{Keys: []records.Key{k}}); receipt.OneSite || c.Elapsed()-died > 7*time.Second {
			t.Errorf("after %s: %+v", c.Elapsed()-died, receipt)
		}
	})
}

func TestFarReplicaKeepsAMissFinalAndIsWaitedForWhenItIsCutOff(t *testing.T) {
	withSites(t, oneAmongMany, 3, func(t *testing.T, c *cluster, keys []records.Key) {
		k, near := c.farthest(keys)
		crash(near...)
		c.settle()
		c.expect(1, k)

		c.RunFor(3 * time.Minute)
		c.forget(c.any(), near...)
		c.settle()
		k, near = c.farthest(keys)
		small := c.at("b")[0]
		c.cut(small)
		crash(near...)
		c.RunFor(time.Minute)
		c.forget(c.at("a")[0], near...)
		c.RunFor(time.Minute)
		if a := c.get(c.at("a")[0], k); a.Complete || !slices.Contains(a.Missing, small.ID) {
			t.Errorf("with its last copy cut off, %s gives %+v", k, a)
		}
	})
}

func TestTwoReplicasAtOneSiteGetAThirdAtAnother(t *testing.T) {
	withSites(t, "aAaAab", 2, func(_ *testing.T, c *cluster, keys []records.Key) { c.wantSpan(keys, 2, 3) })
}

func TestGivingSitesToARunningNetworkMovesItsCopiesAndLosesNone(t *testing.T) {
	withSites(t, "        ", 3, func(t *testing.T, c *cluster, keys []records.Key) {
		for i, n := range c.live() {
			c.do(n, func(t *wire.Task) error { n.Leave(t); return nil })
			n.site = "aaaaaaab"[i : i+1]
			c.restart(n)
			for range 10 {
				c.RunFor(time.Second)
				if k := keys[c.Rand().IntN(len(keys))]; len(c.holders(k)) < 3 {
					t.Fatalf("%s has only %d copies", k, len(c.holders(k)))
				}
			}
			c.settle()
			c.expect(1, keys[:10]...)
		}
		c.RunFor(4 * time.Minute)
		c.wantSpan(keys, 3)
	})
}

func TestWriteSaysWhenItHasReachedOnlyOneSite(t *testing.T) {
	withSites(t, "aaaab", 3, func(t *testing.T, c *cluster, _ []records.Key) {
		if receipt := c.put(c.nodes[0], device(1)); receipt.OneSite {
			t.Errorf("with both sites up: %+v", receipt)
		}
		c.cut(c.at("b")...)
		if receipt := c.put(c.nodes[0], device(1)); !receipt.OneSite || receipt.Replicas != 3 {
			t.Errorf("with the other site cut off: %+v", receipt)
		}
	})
}
