package gnls_test

import (
	"fmt"
	"maps"
	"slices"

	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// promise is what docs/recovery.md promises of a read, from strongest to weakest.
type promise int

const (
	// everyWrite holds while fewer nodes have failed than there are replicas. A read
	// reflects every write that was acknowledged before it began.
	everyWrite promise = iota
	// survivingWrites holds when more have failed. A read that is marked complete
	// reflects every such write of which a copy has survived.
	survivingWrites
	// earlierWrites holds at all times, also while the network is split. A read shows only
	// what somebody wrote. If it is marked complete, it reflects every write that was acknowledged
	// before the outage and is on some member's disk, and is no older than what its node has shown.
	earlierWrites
)

func (p promise) String() string {
	return [...]string{"every write", "surviving writes", "earlier writes"}[p]
}

// versions holds a version number for each record id.
type versions map[string]uint64

// history is the writes of a run, against which it judges the reads.
type history struct {
	// written holds every version that reached any disk, since one that was never
	// acknowledged may take effect all the same. Two may have the same number.
	written map[string][]version
	acked   map[string][]uint64
	// due is the highest acknowledged version of which a live disk has a copy. Reads
	// must reflect it once the network has settled.
	due versions
	// dueNow is the highest that has been on some ready node at all times. Reads must
	// reflect it even during faults.
	dueNow versions
	// kept is the highest that was acknowledged before the outage, and has been on the disk
	// of some member, up or down, ever since.
	kept versions

	promise promise
	open    []*operation
	faults  int
	judged  [earlierWrites + 1]int // reads, by the promise that they were held to
}

type version struct {
	number uint64
	keys   []string
	// inOutage says that it was written during the present outage. Its home may not have known the
	// version before it, so with a slow clock its number may be the lower.
	inOutage bool
}

// operation is a read or write that is under way.
type operation struct {
	promise  promise  // the weakest at any time since it began
	due      versions // what it must reflect
	kept     versions // what it must reflect in any outage, if it is complete
	shown    versions // what its node had shown or written
	faults   int      // how many there had been when it began
	fullDisk bool     // some disk has been full since it began
}

func newHistory() *history {
	return &history{written: map[string][]version{}, acked: map[string][]uint64{}, due: versions{}, dueNow: versions{}, kept: versions{}}
}

func (h *history) seen(s gnls.Stored) {
	v := version{s.Head.Version, s.Head.Keys, h.promise != everyWrite}
	if !slices.ContainsFunc(h.written[s.Head.Id], func(w version) bool { return w.number == v.number && slices.Equal(w.keys, v.keys) }) {
		h.written[s.Head.Id] = append(h.written[s.Head.Id], v)
	}
}

func (h *history) begin(fullDisk bool, shown versions) *operation {
	op := &operation{promise: h.promise, due: maps.Clone(h.dueNow), kept: maps.Clone(h.kept), shown: maps.Clone(shown), faults: h.faults, fullDisk: fullDisk}
	h.open = append(h.open, op)
	return op
}

func (h *history) end(op *operation) {
	h.open = slices.DeleteFunc(h.open, func(other *operation) bool { return other == op })
}

// weaken lowers the promise until the next [history.restore].
func (h *history) weaken(p promise) {
	h.promise = max(h.promise, p)
	for _, op := range h.open {
		op.promise = max(op.promise, p)
	}
}

// restore says that the network has healed and settled.
func (h *history) restore() {
	for _, all := range h.written {
		for i := range all {
			all[i].inOutage = false
		}
	}
	h.promise, h.dueNow, h.kept = everyWrite, maps.Clone(h.due), maps.Clone(h.due)
}

// judgeWrite checks a write's receipt, and makes the write due.
func (h *history) judgeWrite(op *operation, r gnls.Receipt, removal bool, live, ready []*disk) error {
	h.acked[r.ID] = append(h.acked[r.ID], r.Version)
	// Beyond the replica count, all its holders may have failed while the receipt was on its way.
	safe := op.promise == everyWrite || op.faults == h.faults
	if safe || survivorsOn(live).full[r.ID] >= r.Version {
		h.due[r.ID] = max(h.due[r.ID], r.Version)
	}
	if op.promise == everyWrite || survivorsOn(ready).full[r.ID] >= r.Version {
		h.dueNow[r.ID] = max(h.dueNow[r.ID], r.Version)
	}
	if op.promise == everyWrite {
		h.kept[r.ID] = max(h.kept[r.ID], r.Version)
	}
	// Two removals with one number are the same signed bytes, so the second is a repeat of the first.
	if op.promise == everyWrite && (r.Version < op.due[r.ID] || r.Version == op.due[r.ID] && !removal) {
		return fmt.Errorf("a write of %s got version %d, below the earlier %d", r.ID, r.Version, op.due[r.ID])
	}
	return nil
}

// judgeRead checks an answer for a key.
func (h *history) judgeRead(op *operation, k records.Key, a gnls.Answer) error {
	shown := versions{}
	for _, r := range a.Records {
		shown[r.ID] = r.Version
		if !slices.ContainsFunc(h.written[r.ID], func(v version) bool { return v.number == r.Version && slices.Contains(v.keys, k.String()) }) {
			return fmt.Errorf("%s shows version %d of %s, which never had that key", k, r.Version, r.ID)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(h.written)) {
		if !a.Complete {
			break
		}
		if err := h.reflects(k.String(), id, op.kept[id], shown[id], true); err != nil && !h.writtenInOutage(k.String(), id, shown[id]) {
			return fmt.Errorf("%w, before the outage", err)
		}
		if shown[id] != 0 && shown[id] < op.shown[id] && !h.writtenInOutage(k.String(), id, shown[id]) {
			return fmt.Errorf("%s shows version %d of %s as complete, after this node has shown %d", k, shown[id], id, op.shown[id])
		}
	}
	if op.promise == earlierWrites || op.promise == survivingWrites && !a.Complete {
		h.judged[earlierWrites]++
		return nil
	}
	h.judged[op.promise]++
	for _, id := range slices.Sorted(maps.Keys(op.due)) {
		if err := h.reflects(k.String(), id, op.due[id], shown[id], a.Complete); err != nil {
			return fmt.Errorf("%w (promised: %s)", err, op.promise)
		}
	}
	return nil
}

// writtenInOutage reports whether a write of the present outage explains what is shown for a key.
func (h *history) writtenInOutage(key, id string, shown uint64) bool {
	return slices.ContainsFunc(h.written[id], func(v version) bool {
		return v.inOutage && (v.number == shown || shown == 0 && !slices.Contains(v.keys, key))
	})
}

// reflects checks the version of a record that is shown for a key, or 0 if none is,
// against the version that is due.
func (h *history) reflects(key, id string, due, shown uint64, complete bool) error {
	switch {
	case shown != 0 && shown < due:
		return fmt.Errorf("%s shows version %d of %s, though %d was acknowledged", key, shown, id, due)
	case shown != 0 || !complete || due == 0:
		return nil
	case slices.ContainsFunc(h.written[id], func(v version) bool { return v.number >= due && !slices.Contains(v.keys, key) }):
		return nil // this version, or a later one, has dropped the key
	}
	return fmt.Errorf("%s does not show version %d of %s", key, due, id)
}

// afterFault notes what a fault has left on the disks. While every write is
// promised, nothing may be lost, so what is due stays.
func (h *history) afterFault(live, ready []*disk) {
	if h.faults++; h.promise == everyWrite {
		return
	}
	onLive, onReady := survivorsOn(live), survivorsOn(ready)
	for id := range h.acked {
		h.due[id] = h.ackedUpTo(id, onLive.full[id])
		h.forgive(id, onReady.full[id])
	}
}

// keepOnly stops demanding of reads in an outage what no member's disk has any more.
func (h *history) keepOnly(members []*disk, shown map[*node]versions) {
	if h.promise == everyWrite {
		return
	}
	on := survivorsOn(members)
	for id := range h.written {
		most := h.ackedUpTo(id, on.full[id])
		h.kept[id] = min(h.kept[id], most)
		for _, op := range h.open {
			op.kept[id], op.shown[id] = min(op.kept[id], most), min(op.shown[id], on.full[id])
		}
		for n, versions := range shown {
			if versions[id] > on.full[id] {
				versions[id], n.sawLostVersion = on.full[id], true
			}
		}
	}
}

// checkSurvivors checks that nothing but a fault has taken a write off the live disks.
// Beyond the replica count, a later write may have sent a tombstone before all its own
// copies died, and that replaces an earlier version as any write does.
func (h *history) checkSurvivors(live []*disk) error {
	on := survivorsOn(live)
	for _, id := range slices.Sorted(maps.Keys(h.due)) {
		switch due := h.due[id]; {
		case on.full[id] >= due:
		case h.promise != everyWrite && on.tombstones[id] > due:
			h.due[id] = h.ackedUpTo(id, on.full[id])
			h.forgive(id, on.full[id])
		default:
			return fmt.Errorf("version %d of %s has vanished from the live disks", due, id)
		}
	}
	return nil
}

// forgive stops demanding of reads more than a surviving version.
func (h *history) forgive(id string, survivor uint64) {
	most := h.ackedUpTo(id, survivor)
	h.dueNow[id] = min(h.dueNow[id], most)
	for _, op := range h.open {
		op.due[id] = min(op.due[id], most)
	}
}

// ackedUpTo returns the highest acknowledged version that is not above a limit.
func (h *history) ackedUpTo(id string, limit uint64) (highest uint64) {
	for _, number := range h.acked[id] {
		if number <= limit {
			highest = max(highest, number)
		}
	}
	return highest
}

// survivors is the highest version of each record that some disks hold in full, and
// the highest that they hold only as a tombstone.
type survivors struct{ full, tombstones versions }

// survivorsOn leaves a copy out if a later version has dropped its key, and that
// tombstone survives too.
func survivorsOn(disks []*disk) survivors {
	type row struct {
		id    string
		place overlays.ID
	}
	highest := map[row]gnls.Stored{}
	for _, d := range disks {
		for _, s := range d.copies {
			if at := (row{s.Head.Id, s.Place}); s.Head.Version > highest[at].Head.GetVersion() {
				highest[at] = s
			}
		}
	}
	on := survivors{versions{}, versions{}}
	for at, s := range highest {
		if s.Full {
			on.full[at.id] = max(on.full[at.id], s.Head.Version)
		} else {
			on.tombstones[at.id] = max(on.tombstones[at.id], s.Head.Version)
		}
	}
	return on
}
