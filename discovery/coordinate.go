package discovery

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

// Unknown is the round trip to a node whose distance nothing predicts. It sorts last.
const Unknown = time.Duration(math.MaxInt64)

const (
	dimensions = 8
	// maxCoordinate bounds every part of a coordinate, in milliseconds.
	maxCoordinate = 60_000
	// maxSamples is how many peers a node fits its coordinate to. Raising it steadies
	// the coordinate, and makes it follow a move more slowly.
	maxSamples = 48
	// fitRounds is how many steps a node takes after each measurement.
	fitRounds = 3
	// nearestKept samples are never forgotten for being old. A node that knows no
	// near peer cannot get a coordinate fine enough to tell its own region from the next.
	nearestKept = 8
	// rttOffset, in milliseconds, is added to a round trip before it becomes a weight,
	// so that very short ones do not outweigh all else.
	rttOffset = 50.0
)

func (c *Coordinate) valid() bool {
	outOfBounds := func(x float32) bool { return !(x >= -maxCoordinate && x <= maxCoordinate) } // true of NaN too
	return len(c.GetPosition()) == dimensions && !slices.ContainsFunc(c.Position, outOfBounds) && !outOfBounds(c.Height) && c.Height >= 0
}

// Estimate predicts the round trip between two nodes, either of which may be nil.
func (c *Coordinate) Estimate(other *Coordinate) time.Duration {
	if c == nil || other == nil {
		return Unknown
	}
	return time.Duration((float64(c.Height+other.Height) + euclidean(c.Position, other.Position)) * float64(time.Millisecond))
}

func euclidean(a, b []float32) float64 {
	var sum float32
	for i := range a {
		sum += (a[i] - b[i]) * (a[i] - b[i])
	}
	return math.Sqrt(float64(sum))
}

// sample is a measured round trip, in milliseconds, to a peer, with that peer's
// coordinate.
type sample struct {
	peer     wire.Peer
	position [dimensions]float32 // a copy, since every step reads every sample's
	height   float32
	rtt      float64
	referral wire.Peer // one of the peer's own nearest, or nobody
}

// locator finds this node's coordinate. It uses the model of Vivaldi (Dabek et
// al., 2004), springs in a Euclidean space with heights, but relaxes the springs
// to all recent peers together, and so settles in tens of probes, not hundreds.
type locator struct {
	here    *Coordinate // replaced, never changed, since messages point to it
	samples []sample    // oldest first
	rtts    []float64   // of the samples, shortest first
}

// observe moves the node to suit a measurement. A peer with no coordinate counts
// as being at the origin, which is how the first two nodes get theirs.
func (l *locator) observe(s sample, at *Coordinate, random *rand.Rand) {
	if at.valid() {
		s.position, s.height = [dimensions]float32(at.Position), at.Height
	} else if l.here != nil {
		return
	}
	s.rtt = min(s.rtt, maxCoordinate)
	l.forget(s.peer.ID)
	if len(l.samples) == maxSamples {
		l.drop(slices.IndexFunc(l.samples, func(old sample) bool { return old.rtt >= l.rtts[nearestKept] }))
	}
	rank, _ := slices.BinarySearch(l.rtts, s.rtt)
	l.samples, l.rtts = append(l.samples, s), slices.Insert(l.rtts, rank, s.rtt)
	if l.here == nil {
		l.here = &Coordinate{Position: make([]float32, dimensions)}
		for i, x := range s.position {
			l.here.Position[i] = x + float32(random.NormFloat64()*(s.rtt+1)/3)
		}
	}
	for range fitRounds {
		l.here = l.relax()
	}
}

func (l *locator) find(id peer.ID) int {
	return slices.IndexFunc(l.samples, func(s sample) bool { return s.peer.ID == id })
}

func (l *locator) forget(id peer.ID) {
	if i := l.find(id); i >= 0 {
		l.drop(i)
	}
}

func (l *locator) drop(i int) {
	rank, _ := slices.BinarySearch(l.rtts, l.samples[i].rtt)
	l.samples, l.rtts = slices.Delete(l.samples, i, i+1), slices.Delete(l.rtts, rank, rank+1)
}

// nearby picks one of the nearest samples, favouring the very nearest. There must be one.
func (l *locator) nearby(random *rand.Rand) sample {
	count := min(len(l.samples), nearestKept)
	rtt := l.rtts[min(random.IntN(count), random.IntN(count))]
	return l.samples[slices.IndexFunc(l.samples, func(s sample) bool { return s.rtt == rtt })]
}

// relax returns the weighted mean of the positions where each spring would be at
// rest. Short springs are stiffer: telling near nodes apart is what matters.
func (l *locator) relax() *Coordinate {
	var pull [dimensions]float64
	lift, total := 0.0, 0.0
	here := [dimensions]float32(l.here.Position)
	for k := range l.samples {
		s := &l.samples[k]
		flat := max(euclidean(here[:], s.position[:]), 1e-6)
		weight := 1 / (s.rtt + rttOffset)
		strain := weight * (s.rtt - flat - float64(l.here.Height+s.height))
		stretch := strain / flat
		for i, x := range here {
			pull[i] += stretch * float64(x-s.position[i])
		}
		lift += strain
		total += weight
	}
	next := &Coordinate{Position: make([]float32, dimensions)}
	for i, x := range l.here.Position {
		next.Position[i] = min(max(x+float32(pull[i]/total), -maxCoordinate), maxCoordinate)
	}
	// A height is part of every round trip, so it is at most the shortest.
	next.Height = min(max(l.here.Height+float32(lift/total/4), 0), float32(l.rtts[0]))
	return next
}
