package gnls_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// history judges reads against the writes of a run. Its maps are by record id.
type history struct {
	t *testing.T
	// versions holds every version that reached any disk, since one that was never
	// acknowledged may take effect all the same. Two may have the same number.
	versions map[string][]version
	acked    map[string][]uint64
	// due is the highest acknowledged version that has survived every fault.
	due map[string]uint64
	// While suspended, a read may be stale. Era counts the suspensions.
	suspended bool
	era       int
	checked   int

	faults    int
	survivors func() (versions, tombstones map[string]uint64)
}

type version struct {
	number uint64
	keys   []string
}

func (v version) has(k records.Key) bool { return slices.Contains(v.keys, k.String()) }

func newHistory(t *testing.T) *history {
	return &history{t: t, versions: map[string][]version{}, acked: map[string][]uint64{}, due: map[string]uint64{}}
}

func (h *history) suspend() { h.suspended, h.era = true, h.era+1 }
func (h *history) resume()  { h.suspended = false }

// strict returns a test of whether the promises have held from now until it is called.
func (h *history) strict() func() bool {
	began, era := !h.suspended, h.era
	return func() bool { return began && h.era == era }
}

func (h *history) write(id string) func(gnls.Receipt, error) {
	before, strict, faults := h.due[id], h.strict(), h.faults
	return func(r gnls.Receipt, err error) {
		if err != nil {
			return
		}
		if strict() && r.Version <= before {
			h.t.Errorf("a write of %s got version %d, below the earlier %d", id, r.Version, before)
		}
		h.acked[id] = append(h.acked[id], r.Version)
		// All its holders may have failed while the acknowledgement was on its way.
		if !strict() && faults != h.faults {
			if versions, _ := h.survivors(); versions[id] < r.Version {
				return
			}
		}
		h.due[id] = max(h.due[id], r.Version)
	}
}

func (h *history) read(who string, k records.Key) func(gnls.Answer) {
	due, strict := maps.Clone(h.due), h.strict()
	return func(a gnls.Answer) {
		shown := map[string]uint64{}
		for _, r := range a.Records {
			shown[r.ID] = r.Version
			if !slices.ContainsFunc(h.versions[r.ID], func(v version) bool { return v.number == r.Version && v.has(k) }) {
				h.t.Errorf("%s: %s shows version %d of %s, which never had that key", who, k, r.Version, r.ID)
			}
		}
		if !strict() {
			return
		}
		h.checked++
		for id, version := range due {
			switch got, found := shown[id]; {
			case found && got < version:
				h.t.Errorf("%s: %s shows version %d of %s, though %d was acknowledged", who, k, got, id, version)
			case !found && a.Complete && !h.mayLack(id, version, k):
				h.t.Errorf("%s: %s does not show version %d of %s", who, k, version, id)
			}
		}
	}
}

// mayLack reports whether any version from a given one on lacks a key.
func (h *history) mayLack(id string, from uint64, k records.Key) bool {
	return from == 0 || slices.ContainsFunc(h.versions[id], func(v version) bool { return v.number >= from && !v.has(k) })
}

// survive notes what a fault has left on the live disks. Within the promises that
// is everything, so due stays.
func (h *history) survive() {
	if h.faults++; !h.suspended {
		return
	}
	versions, _ := h.survivors()
	for id := range h.acked {
		h.lower(id, versions[id])
	}
}

// stillSurvive checks that nothing but a fault has taken a write off the live disks.
// Beyond the promises, a later write may have sent a tombstone before all its own
// copies died, and that replaces an earlier version as any write does.
func (h *history) stillSurvive() {
	versions, tombstones := h.survivors()
	for id, version := range h.due {
		switch {
		case versions[id] >= version:
		case h.suspended && tombstones[id] > version:
			h.lower(id, versions[id])
		default:
			h.t.Errorf("version %d of %s has vanished from the live disks", version, id)
		}
	}
}

// lower makes due the highest acknowledged version that a surviving one covers.
func (h *history) lower(id string, survivor uint64) {
	h.due[id] = 0
	for _, version := range h.acked[id] {
		if version <= survivor {
			h.due[id] = max(h.due[id], version)
		}
	}
}

// disk is the real store, watched.
type disk struct {
	*store.Disk
	dir     string
	history *history
}

func (h *history) open(dir string) store.Store {
	d, err := store.Open(dir)
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { _ = d.Close() })
	return &disk{d, dir, h}
}

func (h *history) reopen(s store.Store) store.Store {
	d := s.(*disk)
	if err := d.Close(); err != nil {
		h.t.Fatal(err)
	}
	return h.open(d.dir)
}

func (d *disk) Update(write func(store.Tx) error) error {
	return d.Disk.Update(func(tx store.Tx) error { return write(watchedTx{tx, d.history}) })
}

type watchedTx struct {
	store.Tx
	history *history
}

func (tx watchedTx) Put(table store.Table, key, value []byte) error {
	if table == store.Copies {
		s, err := gnls.ReadStored(key, value)
		if err != nil {
			return err
		}
		seen := tx.history.versions[s.Head.Id]
		if !slices.ContainsFunc(seen, func(v version) bool { return v.number == s.Head.Version && slices.Equal(v.keys, s.Head.Keys) }) {
			tx.history.versions[s.Head.Id] = append(seen, version{s.Head.Version, s.Head.Keys})
		}
	}
	return tx.Tx.Put(table, key, value)
}
