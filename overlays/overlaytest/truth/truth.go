// Package truth judges an overlay from outside, with a knowledge of all its
// members that no node has. Tests and experiments share it.
package truth

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/waypost/waypost/overlays"
)

// Claim is what one member says that it owns.
type Claim struct {
	Node   overlays.Node
	Shards []overlays.Shard
}

// ClaimOf asks an overlay. It must be called on that overlay's event loop.
func ClaimOf(o overlays.Overlay, heirs int) Claim { return Claim{o.Self(), o.Shards(heirs)} }

// Owned returns all that the member claims.
func (c Claim) Owned() overlays.Set {
	ranges := make([]overlays.Range, len(c.Shards))
	for i, s := range c.Shards {
		ranges[i] = s.Range
	}
	return overlays.SetOf(ranges...)
}

// Map is the claims of all live members at one moment.
type Map struct {
	rule   Rule
	nodes  []overlays.Node // in order of ID
	ids    []overlays.ID
	ranges []ownedRange // in order, not wrapping
}

type ownedRange struct {
	overlays.Range
	owner overlays.Node
}

// NewMap gathers claims, which it puts in order.
func NewMap(rule Rule, claims []Claim) *Map {
	slices.SortFunc(claims, func(a, b Claim) int { return a.Node.ID.Compare(b.Node.ID) })
	m := &Map{rule: rule}
	for _, c := range claims {
		m.nodes, m.ids = append(m.nodes, c.Node), append(m.ids, c.Node.ID)
		for _, r := range c.Owned() {
			m.ranges = append(m.ranges, ownedRange{r, c.Node})
		}
	}
	slices.SortStableFunc(m.ranges, func(a, b ownedRange) int { return a.Low.Compare(b.Low) })
	return m
}

// Survey asks every member. It is for the simulator, where no member runs meanwhile.
func Survey[O overlays.Overlay](rule Rule, members []O) *Map {
	claims := make([]Claim, len(members))
	for i, o := range members {
		claims[i] = ClaimOf(o, 0)
	}
	return NewMap(rule, claims)
}

// Owner returns the true owner of a key.
func (m *Map) Owner(key overlays.ID) overlays.Node { return m.nodes[m.rule(m.ids, key)] }

// Heirs returns the members that would own a key, if its owners died one by one.
func (m *Map) Heirs(key overlays.ID, count int) []overlays.Node {
	ids, nodes := slices.Clone(m.ids), slices.Clone(m.nodes)
	var line []overlays.Node
	for len(ids) > 0 && len(line) <= count {
		i := m.rule(ids, key)
		line = append(line, nodes[i])
		ids, nodes = slices.Delete(ids, i, i+1), slices.Delete(nodes, i, i+1)
	}
	return line[1:]
}

// Exclusive returns an error if two members claim one key.
func (m *Map) Exclusive() error {
	for i := 1; i < len(m.ranges); i++ {
		if a, b := m.ranges[i-1], m.ranges[i]; a.High.Compare(b.Low) >= 0 {
			return fmt.Errorf("%s claims %s while %s claims %s", Name(a.owner), a.Range, Name(b.owner), b.Range)
		}
	}
	return nil
}

// Tiled returns an error unless every key is claimed once, by its true owner.
func (m *Map) Tiled() error {
	if err := m.Exclusive(); err != nil {
		return err
	}
	ranges := make([]overlays.Range, len(m.ranges))
	for i, p := range m.ranges {
		ranges[i] = p.Range
	}
	if gaps := overlays.SetOf(ranges...).Complement(); len(gaps) > 0 {
		return fmt.Errorf("nobody claims %s", gaps[0])
	}
	for _, p := range m.ranges {
		// A rule may break the tie at a border either way, so look just inside.
		for _, key := range []overlays.ID{p.Low.Next(), p.Middle(), p.High.Prev()} {
			if owner := m.Owner(key); p.Contains(key) && !owner.Is(p.owner) {
				return fmt.Errorf("%s claims %s, but %s belongs to %s", Name(p.owner), p.Range, key, Name(owner))
			}
		}
	}
	return nil
}

// Name is a short name for a node in an error.
func Name(n overlays.Node) string {
	if n.IsZero() {
		return "nobody"
	}
	return fmt.Sprintf("node %.4x", n.ID[:])
}

// RandomKey returns any ID, all being equally likely.
func RandomKey(r *rand.Rand) (key overlays.ID) {
	for i := range key {
		key[i] = byte(r.Uint32())
	}
	return key
}
