// Package ranges says which state each part of the ID space is in, and which events
// move it to another. It does no I/O. docs/recovery.md has a diagram.
//
// A node keeps one [Map] of [State] for what it holds itself, and one Map of
// [Progress] for each of its replicas.
package ranges

import (
	"fmt"
	"slices"

	"github.com/waypost/waypost/overlays"
)

const maxStates = 9

type state interface {
	~uint8
	fmt.Stringer
}

// Event is a reason for ranges to change state. It leaves alone those in a state
// that it does not list.
type Event[S state] struct {
	Name  string
	moves map[S]S
}

// Map puts every ID in exactly one state. In the zero Map, all are in state 0.
type Map[S state] struct {
	sets    [maxStates]overlays.Set // state 0 is whatever is in none of the others
	unmoved overlays.Set
}

// Move applies an event to some IDs, and returns those whose state has changed.
// Nothing else changes a state.
func (m *Map[S]) Move(ids overlays.Set, event Event[S]) (changed overlays.Set) {
	before := *m
	for from := range S(maxStates) {
		to, listed := event.moves[from]
		if !listed {
			continue
		}
		part := before.In(from).Intersect(ids)
		m.unmoved = m.unmoved.Minus(part)
		if len(part) == 0 || to == from {
			continue
		}
		m.sets[from], m.sets[to], changed = m.sets[from].Minus(part), m.sets[to].Union(part), changed.Union(part)
		m.sets[0] = nil
	}
	return changed
}

// At returns the state of one ID.
func (m *Map[S]) At(id overlays.ID) S {
	for s := range S(maxStates) {
		if m.sets[s].Contains(id) {
			return s
		}
	}
	return 0
}

// In returns the IDs that are in any of some states.
func (m *Map[S]) In(states ...S) (ids overlays.Set) {
	for _, s := range states {
		switch set := m.sets[s]; {
		case s == 0:
			ids = ids.Union(overlays.SetOf(slices.Concat(m.sets[:]...)...).Complement())
		case len(ids) == 0:
			ids = set
		case len(set) > 0:
			ids = ids.Union(set)
		}
	}
	return ids
}

// Begin notes the IDs that a job is about to work on. While the job waits for other
// nodes, a range may move away and come back, and then the job's result no longer
// holds for it. So the job applies its result only to [Map.Unmoved].
func (m *Map[S]) Begin(ids overlays.Set) overlays.Set {
	m.unmoved = ids
	return ids
}

// Unmoved returns the IDs of the last Begin that no event has applied to since.
func (m *Map[S]) Unmoved() overlays.Set { return m.unmoved }
