package proximity

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Rule says how an ID follows from the nearest member's.
type Rule string

const (
	// Nearest takes the free ID nearest to the nearest member's.
	Nearest Rule = "nearest"
	// Prefix shares a prefix with the nearest member: the nearer, the longer.
	Prefix Rule = "prefix"
)

const (
	// bitsPerHalving more bits are shared each time the distance halves. With
	// fewer, groups collide by chance; with more, tables grow rows for nothing.
	bitsPerHalving = 12
	maxSharedBits  = 48

	// Nearest needs a space in which IDs can be adjacent, so it deals in buckets:
	// the first bucketBits of an ID. Then come leadBits zeros, so that on every overlay
	// a bucket's first ID belongs to a node in it. The rest is the node's own, so that
	// two joiners that are offered one bucket at once can both have it. A longer lead
	// would cut their zones in a CAN into a box for each bit of it.
	bucketBits = 16
	leadBits   = 2
)

var (
	protocol = wire.NewProtocol("proximity", "1.0.0", 2<<20)
	survey   = wire.NewMethod[*Survey, *View](protocol, 1, "survey")
	vacancy  = wire.NewSlowMethod[*wire.Empty, *Vacancy](protocol, 2, "vacancy", 2*time.Minute)
)

// Check reports whether the rule is one of the two.
func (r Rule) Check() error {
	if r != Nearest && r != Prefix {
		return fmt.Errorf("%q is not a rule for proximity IDs: use %s or %s", string(r), Prefix, Nearest)
	}
	return nil
}

// Choose returns an ID for this node in the overlay that via is a member of, and
// the nearest member that it found. Env is that overlay's instance.
func Choose(t *wire.Task, env *wire.Env, via wire.Peer, rule Rule, metric Metric) (overlays.ID, wire.Peer, error) {
	s := &search{env: env, metric: metric}
	if err := s.run(t, via); err != nil {
		return overlays.ID{}, wire.Peer{}, fmt.Errorf("look for near members: %w", err)
	}
	own, near := overlays.PeerID(env.Self().ID), s.nearest.node
	if rule == Prefix {
		return splice(near.ID, own, s.sharedBits()), near.Peer, nil
	}
	free, err := vacancy.Call(t, env, near.Peer, &wire.Empty{})
	if err != nil {
		return overlays.ID{}, wire.Peer{}, fmt.Errorf("ask the nearest member for a free ID: %w", err)
	}
	return splice(bucketStart(uint16(free.Slot)), own, bucketBits+leadBits), near.Peer, nil
}

// splice returns the first n bits of head and the rest of tail.
func splice(head, tail overlays.ID, n int) overlays.ID {
	return overlays.Block(head, n).Low.Add(tail.Sub(overlays.Block(tail, n).Low))
}

func bucketOf(id overlays.ID) uint16 { return binary.BigEndian.Uint16(id[:]) }

func bucketStart(bucket uint16) (id overlays.ID) {
	binary.BigEndian.PutUint16(id[:], bucket)
	return id
}
