package overlaytest

import (
	"slices"
	"time"
)

// scenarios need nothing of their world but that nodes start and stop.
var scenarios = []struct {
	name  string
	play  func(*cluster)
	short bool // runs on real hosts even under -short
}{
	{"JoinTakesEffectAtOnce", joinTakesEffectAtOnce, false},
	{"SimultaneousJoinsNeverShareAKey", simultaneousJoins, true},
	{"CrashInTheMiddleOfAJoin", crashWhileJoining, false},
	{"FirstHeirTakesOver", firstHeirTakesOver, false},
	{"AdjacentCrashes", adjacentCrashes, true},
	{"HalfDieAtOnce", halfDie, false},
	{"GracefulLeave", gracefulLeave, false},
	{"ShrinkToOneAndGrowAgain", shrinkAndGrow, false},
	{"RestartWithANewAddress", restartElsewhere, false},
}

func joinTakesEffectAtOnce(c *cluster) {
	c.form(1)
	for len(c.live) < c.world.scale(24) {
		c.grow(1)
		c.must("just after a join", c.serves())
	}
	c.settle("the joins")
}

func simultaneousJoins(c *cluster) {
	c.form(1)
	for range 2 {
		joins := c.startJoins(c.world.scale(16))
		if c.world.stepwise() {
			c.world.await(joinTimeout, 0, func() bool {
				c.must("during the joins", c.survey().Exclusive())
				return ended(joins)
			})
		}
		c.finish("joining", joins...)
		c.settle("simultaneous joins")
	}
}

// crashWhileJoining kills a joiner, or the owner of its ID,
// at moments spread over the length of a join.
func crashWhileJoining(c *cluster) {
	const rounds = 8
	c.form(c.world.scale(16))
	began := c.world.now()
	c.grow(1)
	length := c.world.now() - began
	for round := range c.world.scale(rounds) {
		c.settle("a crash during a join")
		m, members := c.survey(), slices.Clone(c.live)
		joiner := c.boot(c.world.start())
		victim := joiner
		if round%2 == 1 {
			victim = c.find(m.Owner(joiner.claim().Node.ID))
		}
		members = slices.DeleteFunc(members, func(n *node) bool { return n == victim })
		joining := joiner.join(members[c.rand.IntN(len(members))])
		moment := time.Duration(c.rand.Int64N(int64(length) + 1))
		c.world.await(moment, 0, joining.done.Load)
		c.kill(victim)
		if victim != joiner {
			c.finish("joining beside a crash", joining)
		}
	}
	c.settle("a crash during a join")
}

func firstHeirTakesOver(c *cluster) {
	c.form(c.world.scale(20))
	for range 3 {
		victim := c.any()
		claim := victim.claim()
		c.kill(victim)
		c.settle("a crash")
		c.must("after a crash", c.checkTakeover(claim))
	}
}

func adjacentCrashes(c *cluster) {
	c.form(c.world.scale(40))
	for _, count := range []int{2, len(c.live) / 4} {
		c.kill(c.adjacent(count)...)
		c.settle("adjacent crashes")
	}
}

func halfDie(c *cluster) {
	c.form(c.world.scale(48))
	for range len(c.live) / 2 {
		c.kill(c.any())
	}
	c.settle("half the nodes died")
}

func gracefulLeave(c *cluster) {
	// Noticing a silent death takes longer than this.
	const handOver = 2 * time.Second
	c.form(c.world.scale(24))
	leaver := c.any()
	claim := leaver.claim()
	c.finish("leaving", leaver.leave())
	if owned := leaver.claim().Owned(); len(owned) > 0 {
		c.Fatalf("a node that has left still owns %s", owned[0])
	}
	c.forget(leaver)
	if c.world.stepwise() {
		c.world.await(handOver, healStep, func() bool { return c.survey().Tiled() == nil })
		c.must("just after a leave", c.survey().Tiled())
	}
	c.settle("a leave")
	c.must("after a leave", c.checkTakeover(claim))
	key := claim.Shards[0].Range.Middle()
	c.finish("a lookup by a node that has left", leaver.lookUp(key, c.survey().Owner(key)))
	leaver.crash()

	neighbours := c.adjacent(3)
	c.finish("leaving together", neighbours[0].leave(), neighbours[1].leave(), neighbours[2].leave())
	c.kill(neighbours...)
	c.settle("neighbours left together")
}

func shrinkAndGrow(c *cluster) {
	c.form(c.world.scale(8))
	for len(c.live) > 1 {
		n := c.any()
		if c.rand.IntN(2) == 0 {
			c.finish("leaving", n.leave())
		}
		c.kill(n)
		c.settle("shrinking")
	}
	c.grow(c.world.scale(8))
	c.settle("growing again")
	c.kill(c.live[1:]...)
	c.settle("all but one died")
	c.grow(2)
	c.settle("growing once more")
}

// restartElsewhere brings a node back before the others have missed it, and after.
func restartElsewhere(c *cluster) {
	c.form(c.world.scale(20))
	for _, missed := range []bool{false, true} {
		n := c.any()
		c.kill(n)
		if missed {
			c.settle("a crash")
		}
		via := c.any()
		n.move()
		c.finish("joining again", c.boot(n.machine).join(via))
		c.settle("a restart with a new address")
	}
}
