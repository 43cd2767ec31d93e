package sim

import (
	"math/rand/v2"
	"time"
)

// linkDelay is the same for every link, so a round trip tells the hop count.
const linkDelay = 5 * time.Millisecond

// Tree is the setting of Roth et al.: machines in a physical tree of depth 3,
// inner ones included, of which the hosts are a random few. With 1,024 machines
// the levels hold 1, 10, 100 and 913.
type Tree struct {
	parent []int // by machine; a parent has a lower number than its children
	place  []int // by host
}

// NewTree returns a tree of at least two machines. Hosts past that number share
// machines with earlier ones.
func NewTree(seed uint64, machines int) *Tree {
	fan := 1
	for 1+fan+fan*fan+fan*fan*fan < machines {
		fan++
	}
	t := &Tree{parent: make([]int, machines), place: rand.New(rand.NewPCG(seed, 4)).Perm(machines)}
	// Each level is dealt out to the one above, so that a part-filled one is even.
	for first, width := 0, 1; first+width < machines; first, width = first+width, width*fan {
		for i := 0; i < width*fan && first+width+i < machines; i++ {
			t.parent[first+width+i] = first + i%width
		}
	}
	return t
}

// Hops returns the number of physical links between two hosts.
func (t *Tree) Hops(from, to int) int {
	hops := 0
	for a, b := t.place[from%len(t.place)], t.place[to%len(t.place)]; a != b; hops++ {
		a, b = min(a, b), t.parent[max(a, b)]
	}
	return hops
}

// Delay implements [Latency]. Hosts on one machine are as if a link apart.
func (t *Tree) Delay(from, to int) time.Duration {
	return time.Duration(max(t.Hops(from, to), 1)) * linkDelay
}
