package gnls_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/records"
)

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
		for range 45 {
			c.RunFor(time.Second)
			c.within(time.Millisecond, "they accept each other's reports", func(n *node) bool { return n.Health().Unreachable == 0 })
		}
		c.within(time.Second, "both go by the earlier clock", func(n *node) bool {
			return n.Env.NetworkTime().Sub(c.nodes[1].Env.Now()).Abs() < time.Minute
		})
	})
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
