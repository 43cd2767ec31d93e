// Package truth judges an overlay from outside, with a knowledge of all its
// members that no node has. Tests and experiments share it.
package truth

import (
	"fmt"
	"slices"
	"sort"

	"github.com/waypost/waypost/overlays"
)

// Rule names the true owner of a key, as an index into the members' IDs, which
// are in order. An overlay whose zones depend on its history has no rule: there
// the owner is the one member that claims the key.
type Rule func(ids []overlays.ID, key overlays.ID) int

// Successor is Chord's rule: the first member at or after the key.
func Successor(ids []overlays.ID, key overlays.ID) int {
	i, _ := slices.BinarySearchFunc(ids, key, overlays.ID.Compare)
	return i % len(ids)
}

// Closest is Pastry's rule: the member nearest to the key, either way round the
// ring. A key exactly between two members belongs to the one after it.
func Closest(ids []overlays.ID, key overlays.ID) int {
	after := Successor(ids, key)
	before := (after + len(ids) - 1) % len(ids)
	if ids[after].Sub(key).Compare(key.Sub(ids[before])) <= 0 {
		return after
	}
	return before
}

// RuleOf returns the rule of the overlay with a name, or nil if it has none.
func RuleOf(overlay string) Rule {
	return map[string]Rule{"chord": Successor, "pastry": Closest, "can": Halving}[overlay]
}

// Halving is CAN's rule: halve the space until one member is left, keeping the
// key's half. If that half is empty, the key goes to the member next to it.
func Halving(ids []overlays.ID, key overlays.ID) int {
	first, end := 0, len(ids)
	for bit := 0; end-first > 1 && bit < overlays.Bits; bit++ {
		upper := first + sort.Search(end-first, func(i int) bool { return ids[first+i].Bit(bit) == 1 })
		switch lower := key.Bit(bit) == 0; {
		case lower && upper == first:
			return first
		case lower:
			end = upper
		case upper == end:
			return end - 1
		default:
			first = upper
		}
	}
	return first
}

// Claim is what one member says that it owns.
type Claim struct {
	Node   overlays.Node
	Shards []overlays.Shard
}

// ClaimOf asks an overlay. Only the owner of its state may call it.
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
	rule  Rule
	nodes []overlays.Node // in order of ID
	ids   []overlays.ID
	plots []plot // in order, not wrapping
}

type plot struct {
	overlays.Range
	owner overlays.Node
	reach overlays.ID // the highest ID in this plot or an earlier one
}

// NewMap gathers claims, which it puts in order. The rule may be nil.
func NewMap(rule Rule, claims []Claim) *Map {
	slices.SortFunc(claims, func(a, b Claim) int { return a.Node.ID.Compare(b.Node.ID) })
	m := &Map{rule: rule}
	for _, c := range claims {
		m.nodes, m.ids = append(m.nodes, c.Node), append(m.ids, c.Node.ID)
		for _, r := range c.Owned() {
			m.plots = append(m.plots, plot{r, c.Node, r.High})
		}
	}
	slices.SortStableFunc(m.plots, func(a, b plot) int { return a.Low.Compare(b.Low) })
	for i := 1; i < len(m.plots); i++ {
		if before := m.plots[i-1].reach; before.Compare(m.plots[i].reach) > 0 {
			m.plots[i].reach = before
		}
	}
	return m
}

// Owner returns the true owner of a key. With no rule it is nobody for a key
// that no member claims, or that several do.
func (m *Map) Owner(key overlays.ID) (owner overlays.Node) {
	if m.rule != nil {
		return m.nodes[m.rule(m.ids, key)]
	}
	first := sort.Search(len(m.plots), func(i int) bool { return m.plots[i].reach.Compare(key) >= 0 })
	for _, p := range m.plots[first:] {
		if p.Low.Compare(key) > 0 {
			break
		}
		if p.High.Compare(key) >= 0 {
			if !owner.IsZero() {
				return overlays.Node{}
			}
			owner = p.owner
		}
	}
	return owner
}

// Exclusive returns an error if two members claim one key.
func (m *Map) Exclusive() error {
	for i := 1; i < len(m.plots); i++ {
		if a, b := m.plots[i-1], m.plots[i]; a.High.Compare(b.Low) >= 0 {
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
	ranges := make([]overlays.Range, len(m.plots))
	for i, p := range m.plots {
		ranges[i] = p.Range
	}
	if gaps := overlays.SetOf(ranges...).Complement(); len(gaps) > 0 {
		return fmt.Errorf("nobody claims %s", gaps[0])
	}
	if m.rule == nil {
		return nil
	}
	for _, p := range m.plots {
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
