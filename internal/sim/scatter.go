package sim

import (
	"math/rand/v2"
	"time"
)

// Scatter gives each pair of hosts its own delay between Min and Max, the same
// both ways, with no structure that a node could exploit.
type Scatter struct {
	Seed     uint64
	Min, Max time.Duration
}

// Delay implements [Latency].
func (s Scatter) Delay(from, to int) time.Duration {
	var pair rand.PCG
	pair.Seed(s.Seed, uint64(min(from, to))<<32|uint64(max(from, to)))
	return s.Min + time.Duration(pair.Uint64()%uint64(s.Max-s.Min+1))
}
