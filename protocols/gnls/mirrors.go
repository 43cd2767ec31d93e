package gnls

import (
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// maxWritten is how many of its own writes a node remembers for [ForMirrors.Written].
const maxWritten = 16

// Mirrors is what GNLS needs of package mirror. Every row is one at its record's home.
type Mirrors interface {
	// Written is told of each version that this home acknowledges.
	Written(storage.Row)
	// Changed is told when the records whose home this node is have changed in any other way.
	Changed()
	// Lost is told of an edit that another has overwritten without knowing of it.
	Lost(storage.Row)
	// Latest reads a record from this node's own mirror, if it has one.
	Latest(*wire.Task, storage.Key) (storage.Row, bool)
	// Collect passes on the nearest mirror's records that belong in some places, if there is a mirror.
	Collect(*wire.Task, overlays.Set, func([]storage.Row) error) error
}

type noMirrors struct{}

func (noMirrors) Written(storage.Row) {}
func (noMirrors) Changed()            {}
func (noMirrors) Lost(storage.Row)    {}

func (noMirrors) Latest(*wire.Task, storage.Key) (storage.Row, bool)                { return storage.Row{}, false }
func (noMirrors) Collect(*wire.Task, overlays.Set, func([]storage.Row) error) error { return nil }

// merged sees every row that this node stores at a record's home, by whatever way it came.
func (h *home) merged(r storage.Row, out storage.Outcome) {
	if out.Lost != nil && !h.writing[out.Lost.Version()] {
		h.config.Mirrors.Lost(*out.Lost)
	}
	if out.Changed && !h.writing[r.Version()] && h.is(r.Place, ranges.Compared...) {
		h.config.Mirrors.Changed()
	}
}

func (s *Service) noteWrite(r storage.Row) {
	s.seen.add(r)
	s.written = append(s.written[max(len(s.written)-maxWritten+1, 0):], r.Version())
}

// ForMirrors is what package mirror needs of GNLS.
type ForMirrors struct{ s *Service }

// ForMirrors returns the mirrors' view of this node.
func (s *Service) ForMirrors() *ForMirrors { return &ForMirrors{s} }

// Homes returns the ranges that this node has taken over, and the part where it has every write.
func (f *ForMirrors) Homes() (all, authoritative overlays.Set) {
	return f.s.ranges.In(ranges.Compared...), f.s.ranges.In(ranges.Authoritative)
}

// Store returns this node's rows, to be read.
func (f *ForMirrors) Store() *storage.Store { return f.s.store }

// Repair hands a version to its home, which stores it wherever it belongs unless it has a higher one.
func (f *ForMirrors) Repair(t *wire.Task, r storage.Row) error {
	_, _, err := f.s.outbox.sendHome(t, r, nil)
	return err
}

// Written returns this node's last few writes.
func (f *ForMirrors) Written() []storage.Version { return slices.Clone(f.s.written) }

// Current drops the rows at a place that are older than what this node has shown or written, and
// notes that it shows the rest. It reports whether the rows have all that this node has seen there.
func (f *ForMirrors) Current(at overlays.ID, rows []storage.Row) (current []storage.Row, all bool) {
	seen := &f.s.seen
	current = slices.DeleteFunc(slices.Clone(rows), seen.outdates)
	due := seen.request(at)
	name, expected := overlays.IDFrom(due.SeenName)
	all = len(current) == len(rows) &&
		(!expected || seen.highest(name) > due.SeenVersion || slices.ContainsFunc(current, func(r storage.Row) bool { return r.Name == name }))
	for _, r := range current {
		seen.add(r)
	}
	return current, all
}
