package sim

import (
	"math"
	"math/rand/v2"
	"time"
)

const (
	// GridLink is the one-way delay of every link of a [Grid].
	GridLink = 50 * time.Microsecond
	// MaxGrid bounds a grid, which keeps a byte for each pair of machines.
	MaxGrid = 10_000
)

// Grid is the setting of Bernardo and Pinto: 625 machines with three links each
// on average, and 24 hops between the furthest. The paper gives no map, so this
// is a ring wound round a torus, in which every other machine also links to the
// next turn. That makes a honeycomb with no edge.
type Grid struct {
	links [][]int
	place []int     // by host
	hops  [][]uint8 // by machine, filled in on demand
}

// NewGrid returns a grid of at least two machines.
func NewGrid(seed uint64, size int) *Grid {
	turn := (int(math.Sqrt(float64(size))) + 2) | 1
	g := &Grid{links: make([][]int, size), place: rand.New(rand.NewPCG(seed, 5)).Perm(size), hops: make([][]uint8, size)}
	join := func(a, b int) { g.links[a], g.links[b] = append(g.links[a], b), append(g.links[b], a) }
	for at := range size {
		join(at, (at+1)%size)
		if at%2 == 0 {
			join(at, (at+turn)%size)
		}
	}
	return g
}

// Hops returns the number of links between two hosts.
func (g *Grid) Hops(from, to int) int {
	a, b := g.place[from%len(g.place)], g.place[to%len(g.place)]
	if g.hops[a] == nil {
		hops := make([]uint8, len(g.links))
		for queue := []int{a}; len(queue) > 0; queue = queue[1:] {
			for _, next := range g.links[queue[0]] {
				if hops[next] == 0 && next != a {
					hops[next], queue = hops[queue[0]]+1, append(queue, next)
				}
			}
		}
		g.hops[a] = hops
	}
	return int(g.hops[a][b])
}

// Delay implements [Latency]. Hosts on one machine are as if a link apart.
func (g *Grid) Delay(from, to int) time.Duration {
	return time.Duration(max(g.Hops(from, to), 1)) * GridLink
}
