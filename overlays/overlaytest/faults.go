package overlaytest

import (
	"slices"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

// faults are the scenarios that need a network which misbehaves to order.
var faults = []struct {
	name string
	play func(*cluster, *sim.Network)
}{
	{"LinkThatWorksOneWay", oneWayLink},
	{"MessageLoss", messageLoss},
	{"PartitionHeals", partitionHeals},
	{"LastSurvivorsOfTwoSidesMeet", lastSurvivorsMeet},
}

// oneWayLink makes two neighbours look dead to each other. They may disagree about
// who owns their keys, but must send few messages over it, and leave everybody
// else's keys alone.
func oneWayLink(c *cluster, net *sim.Network) {
	const duration, framesForNodeAndSecond = 2 * time.Minute, 3
	c.form(24)
	for way := range 2 {
		before, pair := c.survey(), c.adjacent(2)
		from, to := pair[way].peer.ID, pair[1-way].peer.ID
		net.Blocked = func(a, b *sim.Host) bool { return a.ID == from && b.ID == to }
		frames := 0
		net.Sent = func(_, _ *sim.Host, _ wire.Frame) { frames++ }
		net.RunFor(duration)
		if limit := framesForNodeAndSecond * len(c.live) * int(duration.Seconds()); frames > limit {
			c.Fatalf("a link that works one way caused %d frames in %s, past the limit of %d", frames, duration, limit)
		}
		var lookups []*task
		for _, n := range c.live {
			key := c.key()
			if owner := before.Owner(key); !slices.Contains(pair, n) && !slices.Contains(pair, c.find(owner)) {
				lookups = append(lookups, n.lookUp(key, owner))
			}
		}
		c.finish("a lookup beside a link that works one way", lookups...)
		net.Blocked = nil
		c.settle("the link was mended")
	}
}

func messageLoss(c *cluster, net *sim.Network) {
	net.Loss = 0.05
	c.form(12)
	c.grow(12)
	c.settle("simultaneous joins under loss")
	c.kill(c.adjacent(2)...)
	c.finish("leaving", c.live[0].leave())
	c.kill(c.live[0])
	c.settle("departures under loss")
	net.Loss = 0.3 // enough for live nodes to be declared down
	net.RunFor(2 * time.Minute)
	net.Loss = 0
	c.settle("heavy loss ended")
}

// partitionHeals cuts off half the nodes, then a few, then one. Each side must
// be right by itself, and take in a new node, before the cut is mended.
func partitionHeals(c *cluster, net *sim.Network) {
	c.form(32)
	for _, size := range []int{16, 3, 1} {
		c.rand.Shuffle(len(c.live), func(i, j int) { c.live[i], c.live[j] = c.live[j], c.live[i] })
		sides := [][]*node{slices.Clone(c.live[:size]), slices.Clone(c.live[size:])}
		cutOff := map[*sim.Host]bool{}
		for _, n := range sides[0] {
			cutOff[net.Host(n.peer.ID)] = true
		}
		net.Blocked = func(a, b *sim.Host) bool { return cutOff[a] != cutOff[b] }
		net.RunFor(2 * time.Minute)
		c.live = sides[1]
		c.settle("a partition, on its larger side")
		c.grow(1)
		sides[1], c.live = c.live, sides[0]
		// A few nodes picked at random may know nothing of each other.
		if size != 3 {
			c.settle("a partition, on its smaller side")
		}
		net.Blocked = nil
		c.live = slices.Concat(sides...)
		c.settle("a partition healed")
	}
}

// lastSurvivorsMeet cuts a small network in two, and kills all but the middle node of each
// side. Those two may never have tried each other, and know of the cut only from others.
func lastSurvivorsMeet(c *cluster, net *sim.Network) {
	c.form(10)
	row := c.adjacent(10)
	cutOff := map[*sim.Host]bool{}
	for _, n := range row[:5] {
		cutOff[net.Host(n.peer.ID)] = true
	}
	net.Blocked = func(a, b *sim.Host) bool { return cutOff[a] != cutOff[b] }
	net.RunFor(2 * time.Minute)
	c.kill(slices.Concat(row[:2], row[3:7], row[8:])...)
	net.RunFor(2 * time.Minute)
	net.Blocked = nil
	net.RunFor(3 * time.Minute) // to probe each of the nine that a survivor has lost
	c.settle("a partition healed")
}
