package overlaytest

import (
	"fmt"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

// An overlay may take healTimeout to be right again, and is judged every healStep.
const (
	healTimeout = 2 * time.Minute
	healStep    = 100 * time.Millisecond
)

// settle waits until the overlay is right in every way.
func (c *cluster) settle(after string) {
	c.Helper()
	var err error
	c.world.await(healTimeout, healStep, func() bool { err = c.right(); return err == nil })
	c.must(fmt.Sprintf("still wrong %s after %s", healTimeout, after), err)
}

func (c *cluster) right() error {
	m := c.survey()
	if err := m.Tiled(); err != nil {
		return err
	}
	for _, n := range c.live {
		if err := c.checkHeirs(m, n); err != nil {
			return err
		}
	}
	return c.serves()
}

// serves checks what users of an overlay see: lookups and broadcasts.
func (c *cluster) serves() error {
	if err := c.checkSpreads(); err != nil {
		return err
	}
	m := c.survey()
	var lookups []*task
	for _, n := range c.live {
		// Random keys alone would seldom test a node whose range is small.
		keys := []overlays.ID{c.key()}
		for _, s := range n.claim().Shards {
			keys = append(keys, s.Range.Middle())
		}
		for _, key := range keys {
			lookups = append(lookups, c.any().lookUp(key, m.Owner(key)))
		}
	}
	return c.wait("a lookup", lookups...)
}

func (c *cluster) survey() *truth.Map {
	claims := make([]truth.Claim, len(c.live))
	for i, n := range c.live {
		claims[i] = n.claim()
	}
	return truth.NewMap(c.subject.Owner, claims)
}

func (n *node) lookUp(key overlays.ID, owner overlays.Node) *task {
	return n.start(func(t *wire.Task) error {
		loc, err := n.overlay.Router().Locate(t, key, 0)
		if err == nil && !loc.Owner.Is(owner) {
			err = fmt.Errorf("%s answered, not %s", truth.Name(loc.Owner), truth.Name(owner))
		}
		if err != nil {
			return fmt.Errorf("%s looked up %s: %w", truth.Name(n.overlay.Self()), key, err)
		}
		return nil
	})
}

// checkHeirs checks that each shard names its true heirs, in order and at their
// present addresses, and that the watchers have heard of them.
func (c *cluster) checkHeirs(m *truth.Map, n *node) error {
	var claim, told truth.Claim
	n.run(func(*wire.Env) { claim, told = truth.ClaimOf(n.overlay, heirs), n.told })
	name := truth.Name(claim.Node)
	if len(claim.Shards) == 0 {
		return fmt.Errorf("%s owns nothing", name)
	}
	for _, s := range claim.Shards {
		want := m.Heirs(s.Range.Middle(), heirs)
		if len(s.Heirs) != len(want) {
			return fmt.Errorf("%s names %d heirs for %s, not %d", name, len(s.Heirs), s.Range, len(want))
		}
		for i, heir := range s.Heirs {
			if !heir.Is(want[i]) || want[i].Peer.Newer(heir.Peer) {
				return fmt.Errorf("%s names %s as heir %d of %s, not %s at its present address", name, truth.Name(heir), i+1, s.Range, truth.Name(want[i]))
			}
		}
	}
	same := func(a, b overlays.Shard) bool {
		return a.Range == b.Range && slices.EqualFunc(a.Heirs, b.Heirs, overlays.Node.Is)
	}
	if !slices.EqualFunc(claim.Shards, told.Shards, same) {
		return fmt.Errorf("%s has not told its watchers that its shards changed", name)
	}
	return nil
}

// checkSpreads tries the whole space, an arc, a short arc and a prefix.
func (c *cluster) checkSpreads() error {
	m, key := c.survey(), c.key()
	short := overlays.Range{Low: key, High: key.Add(overlays.Power(overlays.Bits - 2 - c.rand.IntN(6)))}
	for _, r := range []overlays.Range{overlays.Everything(), {Low: c.key(), High: c.key()}, short, overlays.Block(c.key(), 1+c.rand.IntN(5))} {
		if err := c.checkSpread(m, c.any(), r); err != nil {
			return fmt.Errorf("a broadcast over %s: %w", r, err)
		}
	}
	return nil
}

// checkSpread follows a broadcast from outside, as far as its branches lead.
func (c *cluster) checkSpread(m *truth.Map, root *node, whole overlays.Range) error {
	copies := map[*node]int{}
	var visit func(n *node, r overlays.Range, depth int) error
	visit = func(n *node, r overlays.Range, depth int) error {
		here, branches := n.spread(r)
		if here {
			copies[n]++
		} else if depth > 0 {
			return nil // the owner of the entry is outside, so the range is taken for empty
		}
		if copies[n] > 1 {
			return fmt.Errorf("%s gets it twice", truth.Name(n.claim().Node))
		}
		left := overlays.SetOf(r)
		for _, b := range branches {
			part := overlays.SetOf(b.Range)
			if len(part.Minus(left)) > 0 {
				return fmt.Errorf("the branch %s overlaps another, or leaves %s", b.Range, r)
			}
			left = left.Minus(part)
			next := c.find(b.Via)
			if next == nil {
				next = c.find(m.Owner(b.Entry))
			}
			if err := visit(next, b.Range, depth+1); err != nil {
				return err
			}
		}
		return nil
	}
	if err := visit(root, whole, 0); err != nil {
		return err
	}
	for _, n := range c.live {
		inside, outside := n.isIn(whole), false
		if !whole.IsEverything() {
			outside = n.isIn(overlays.Arc(whole.High, whole.Low.Prev()))
		}
		if inside == outside {
			return fmt.Errorf("%s does not have exactly one point of the ID space", truth.Name(n.claim().Node))
		}
		if inside && copies[n] == 0 {
			return fmt.Errorf("%s does not get it from %s", truth.Name(n.claim().Node), truth.Name(root.claim().Node))
		}
	}
	return nil
}

func (n *node) spread(r overlays.Range) (here bool, branches []overlays.Branch) {
	n.run(func(*wire.Env) { here, branches = n.overlay.Spread(r) })
	return here, branches
}

func (n *node) isIn(r overlays.Range) bool {
	here, _ := n.spread(r)
	return here
}

// checkTakeover checks that each of a departed node's shards has gone to its first
// heir, which holds the first replica. The heir may have passed it on since.
func (c *cluster) checkTakeover(departed truth.Claim) error {
	for _, s := range departed.Shards {
		heir, missing := c.find(s.Heirs[0]), overlays.SetOf(s.Range)
		heir.run(func(*wire.Env) { missing = missing.Minus(heir.held) })
		if len(missing) > 0 {
			return fmt.Errorf("%s was first heir to %s, but did not take over %s", truth.Name(s.Heirs[0]), s.Range, missing[0])
		}
	}
	return nil
}
