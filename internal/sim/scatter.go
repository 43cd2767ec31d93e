package sim

import (
	"math/rand/v2"
	"time"
)

// scatter gives each pair of hosts its own delay from low to high, the same
// both ways, with no structure that a node could exploit.
type scatter struct {
	seed      uint64
	low, high time.Duration
}

// Delay implements [Latency].
func (s scatter) Delay(from, to int) time.Duration {
	var pair rand.PCG
	pair.Seed(s.seed, uint64(min(from, to))<<32|uint64(max(from, to)))
	return s.low + time.Duration(pair.Uint64()%uint64(s.high-s.low+1))
}
