package storage

import (
	"cmp"
	"encoding/binary"
	"math"
	"time"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/overlays"
)

// Forever is the keep time of a row that never expires.
const Forever = math.MaxInt64

// MaxAhead is how far a version may be ahead of this node's clock. It leaves room
// for a clock that is set to the wrong time zone, and keeps a writer from putting
// a record out of everyone's reach.
const MaxAhead = 48 * time.Hour

// clockErrorMs is how far two clocks may differ before a node corrects its own.
const clockErrorMs = 60_000

// Row is one version of a record at one place. If that version does not belong at
// the place, or is a removal, the row is a tombstone.
type Row struct {
	signed.Record
	Name   overlays.ID // the same for all versions of the record
	Home   overlays.ID // the place of its id, whose owner puts its writes in order
	Places Places      // of its keys
	Stamp  Stamp

	Place overlays.ID
	// Keep is when this version and all that it has replaced will have expired, in Unix
	// milliseconds. Deleting the row sooner could let one of those come back.
	Keep int64
	// Spare is the place of the record's spare copy, if it has one.
	Spare Places
	// Pending lists the places that have yet to be sent this version. At the home these
	// are the record's other places, until the write has reached them. Anywhere else it is
	// empty, or it is the home: the row is then unverified, and a lookup checks it with
	// the home first.
	Pending Places
}

// NameOf returns the name that all versions of a record share.
func NameOf(publisher []byte, scope, source, id string) overlays.ID {
	return Hash(string(publisher), scope, source, id)
}

// AtHome returns a new version's row at its home.
func AtHome(r signed.Record) Row {
	head, home := r.Head, Hash(r.Head.Scope, r.Head.Id)
	places := make([]overlays.ID, len(head.Keys))
	for i, key := range head.Keys {
		places[i] = Hash(head.Scope, key)
	}
	return Row{
		Record: r, Name: NameOf(head.Publisher, head.Scope, head.Source, head.Id), Home: home, Places: placesOf(places),
		Stamp: Stamp{head.Version, binary.BigEndian.Uint64(r.Envelope.Signature)}, Place: home, Keep: cmp.Or(head.ExpiresMs, Forever),
	}
}

func (r Row) Key() Key         { return KeyOf(r.Place, r.Name) }
func (r Row) Version() Version { return Version{r.Key(), r.Stamp} }
func (r Row) IsHome() bool     { return r.Place == r.Home }

// TooFarAhead reports whether the version is more than [MaxAhead] from now.
func (r Row) TooFarAhead(now time.Time) bool {
	return r.Stamp.Number > uint64(max(now.Add(MaxAhead).UnixMicro(), 0))
}

// Size is about what the row takes in a message.
func (r Row) Size() int {
	return len(r.Envelope.Head) + len(r.Envelope.Attrs) + IDLen*len(r.Pending) + 160
}

// Targets returns every place where this version belongs.
func (r Row) Targets() Places { return r.Places.With(r.Home).With(r.Spare...) }

// Belongs reports whether the row's place is one of its targets.
func (r Row) Belongs() bool { return r.IsHome() || r.Places.Has(r.Place) || r.Spare.Has(r.Place) }

// Live reports whether the row is a copy of a record, not a tombstone.
func (r Row) Live() bool { return r.Belongs() && !r.Removal() }

// At returns the same version's row for another place. A tombstone has no attributes.
func (r Row) At(place overlays.ID) Row {
	r.Place, r.Pending = place, nil
	if !r.Belongs() {
		r.Record = r.Stripped()
	}
	return r
}

// AllPending returns a home's row with an update pending for each of the version's other places.
func (r Row) AllPending() Row {
	r.Pending = r.Pending.With(r.Targets()...).Without(r.Home)
	return r
}

// Unverified returns the row with the pending updates that find out whether it is current.
// A row that is not Full has lost its attributes: it is a tombstone, and needs no check.
func (r Row) Unverified() Row {
	if r.IsHome() {
		return r.AllPending() // one of those places may have a higher version
	}
	if r.Full() {
		r.Pending = Places{r.Home}
	}
	return r
}

// Merge returns what a node holds once it has seen both rows: the higher version.
// The order of merges makes no difference, and neither does repeating one.
func (r Row) Merge(other Row) Row {
	high, low := r, other
	order := r.Stamp.Compare(other.Stamp)
	if order < 0 {
		high, low = other, r
	}
	high.Keep = max(high.Keep, low.Keep)
	if len(high.Spare) == 0 && high.Full() {
		high.Spare = low.Spare
	}
	switch {
	case order == 0:
		high.Pending = high.Pending.With(low.Pending...)
	case high.IsHome():
		// Every place that got the lower version needs the higher, or its tombstone.
		high.Pending = high.Pending.With(low.Pending...).With(low.Targets()...).Without(high.Home)
	}
	return high
}

// Overwrites reports whether this version was written without knowledge of a lower one that
// says something else, as on the other side of a partition. The lower is then a lost edit.
func (r Row) Overwrites(lower Row) bool {
	if r.Stamp == lower.Stamp || r.Follows(lower.Record) {
		return false
	}
	// A home forgets a version that has ended, by a clock that may be ahead of the writer's.
	ended := min(lower.Keep, cmp.Or(lower.Head.ExpiresMs, Forever))
	return ended > int64(max(r.Since(), lower.Since())/1000)+clockErrorMs && r.Content() != lower.Content()
}

// Outcome is what storing a row revealed.
type Outcome struct {
	Changed bool
	Pending bool   // the stored row has pending updates
	Newer   *Row   // the higher version that was there already
	Dropped Places // where the replaced version belongs and the new one does not
	Lost    *Row   // at a home: the lower of the two versions, if the higher [Row.Overwrites] it
}

// Add merges in another node's outcome for the same record.
func (o *Outcome) Add(other Outcome) {
	o.Pending = o.Pending || other.Pending
	o.Dropped = o.Dropped.With(other.Dropped...)
	if o.Newer == nil || other.Newer == nil {
		o.Newer = cmp.Or(o.Newer, other.Newer)
	} else if order := other.Newer.Stamp.Compare(o.Newer.Stamp); order > 0 || order == 0 && other.Newer.Full() {
		o.Newer = other.Newer
	}
}
