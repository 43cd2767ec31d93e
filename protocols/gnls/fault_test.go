package gnls_test

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// A run is a series of episodes, in which writes and reads go on among faults.
//
// In a mild episode fewer nodes fail than there are replicas, and every read must
// reflect every write acknowledged before it began. In a harsh one any number
// fail and the network splits. Reads must then only show what was written, and
// once the network has healed, all that survives on a live disk must be found.
func TestNoAcknowledgedWriteIsLostAndNoRemovedRecordReturns(t *testing.T) {
	overlaytest.Seeds(t, 6, func(t *testing.T, seed uint64) {
		t.Parallel()
		names := stack.Overlays()
		f := newFaults(newCluster(t, seed, names[seed%uint64(len(names))], []uint32{3, 3, 2, 1}[seed%4]))
		f.Loss = []float64{0, 0.02}[f.Rand().IntN(2)]
		f.grow(5 + f.Rand().IntN(8))
		for i := 0; i < episodes && !t.Failed(); i++ {
			f.episode(f.Rand().IntN(2) == 0)
		}
		f.history.suspend()
		for _, n := range f.down() {
			f.fault("restart", n, f.restart)
		}
		f.audit()
		if f.history.checked == 0 || len(f.history.acked) == 0 {
			t.Error("the run checked nothing")
		}
	})
}

const (
	episodes   = 5
	steps      = 40
	faultIDs   = 5
	maxSkew    = 10 * time.Minute
	stepLength = 2 * time.Second
)

type faults struct {
	*cluster
	history *history
	keys    []records.Key
	writes  int
	leaving map[*node]bool
}

func newFaults(c *cluster) *faults {
	f := &faults{cluster: c, history: newHistory(c.t), leaving: map[*node]bool{}}
	for i := range faultIDs + 2 {
		f.keys = append(f.keys, device(i).Keys...)
	}
	c.newStore = func() store.Store { return f.history.open(c.t.TempDir()) }
	c.reopen = f.history.reopen
	f.history.survivors = f.survivors
	return f
}

func (f *faults) episode(mild bool) {
	f.t.Logf("%s: episode, mild: %v", f.Elapsed(), mild)
	failures := int(f.params.Replicas) - 1
	if !mild {
		failures = len(f.nodes)
		f.history.suspend()
	}
	for range steps {
		f.operate()
		if f.Rand().IntN(5) == 0 {
			// A short pause puts the fault in the middle of the operation.
			f.RunFor(time.Duration(f.Rand().Int64N(int64(300 * time.Millisecond))))
			failures -= f.disturb(mild, failures)
		}
		f.RunFor(time.Duration(f.Rand().Int64N(int64(stepLength))))
	}
	f.audit()
}

// operate starts one put, removal or read on a node that has joined.
func (f *faults) operate() {
	n := f.any()
	if !n.Joined() {
		return
	}
	i := f.Rand().IntN(faultIDs)
	r := records.Record{ID: device(i).Keys[0].String(), Keys: device(i).Keys[:1]}
	if i == 0 {
		r.ID = "not-a-key"
	}
	switch choice := f.Rand().IntN(10); {
	case choice < 4:
		for range f.Rand().IntN(4) {
			r.Keys = append(slices.Clip(r.Keys), f.keys[f.Rand().IntN(len(f.keys))])
		}
		f.writes++
		r.Attrs = map[string]string{"write": strconv.Itoa(f.writes)}
		n.Go(func(t *wire.Task) {
			done := f.history.write(r.ID)
			done(n.Records.Put(t, r))
		})
	case choice < 5:
		n.Go(func(t *wire.Task) {
			done := f.history.write(r.ID)
			done(n.Records.Remove(t, "", "", r.ID))
		})
	default:
		k := f.keys[f.Rand().IntN(len(f.keys))]
		n.Go(func(t *wire.Task) { _ = f.read(t, n, k) })
	}
}

func (f *faults) read(t *wire.Task, n *node, k records.Key) error {
	done := f.history.read(fmt.Sprintf("%s: node %d", f.Elapsed(), n.Index), k)
	answer, err := n.Records.Get(t, "", k)
	if err != nil {
		return err
	}
	if done(answer); !answer.Complete {
		return fmt.Errorf("node %d is not sure of %s", n.Index, k)
	}
	return nil
}

// disturb causes one fault, and returns how many nodes failed in it.
func (f *faults) disturb(mild bool, allowed int) (failed int) {
	n, down := f.any(), f.down()
	stable := slices.DeleteFunc(f.live(), func(n *node) bool { return !n.Ready() || f.leaving[n] })
	spare := len(stable) > 2 && !f.leaving[n]
	switch choice := f.Rand().IntN(10); {
	case choice < 3 && len(down) > 0:
		f.fault("restart", down[f.Rand().IntN(len(down))], f.restart)
	case choice < 4 && len(f.nodes) < 16 && f.Blocked == nil:
		f.t.Logf("%s: node %d joins", f.Elapsed(), f.add().Index)
	case choice < 5 && spare && n.Ready() && len(f.leaving) == 0:
		f.leave(n)
	case choice < 6 && !mild:
		side := f.Rand().Uint32()
		f.t.Logf("%s: partition %b", f.Elapsed(), side&(1<<len(f.nodes)-1))
		f.Blocked = func(a, b *sim.Host) bool { return side>>a.Index&1 != side>>b.Index&1 }
	case allowed == 0 || !spare:
	case choice < 7:
		f.fault("wipe", n, func(n *node) { n.Crash(); n.store = f.newStore() })
		return 1
	case choice < 8:
		f.fault("crash and restart", n, f.restart)
		return 1
	default:
		victims := []*node{n}
		if !mild {
			victims = stable[f.Rand().IntN(len(stable)-1)+1:]
		}
		for _, v := range victims {
			f.fault("crash", v, (*node).Crash)
		}
		return len(victims)
	}
	return 0
}

func (f *faults) leave(n *node) {
	f.t.Logf("%s: node %d leaves", f.Elapsed(), n.Index)
	f.leaving[n] = true
	n.Go(func(t *wire.Task) {
		n.Leave(t)
		f.After(0, func() {
			delete(f.leaving, n)
			f.fault("stop", n, (*node).Crash)
		})
	})
}

// fault changes which disks are live. Nothing else may make a write vanish from them.
func (f *faults) fault(what string, n *node, do func(*node)) {
	f.t.Logf("%s: %s node %d", f.Elapsed(), what, n.Index)
	f.history.stillSurvive()
	n.Skew = time.Duration(f.Rand().Int64N(int64(2*maxSkew))) - maxSkew
	do(n)
	f.history.survive()
}

// survivors returns the highest version of each record that a live disk holds in
// full, and the highest that one holds only as a tombstone. A copy does not count if
// a later version has dropped its key and that tombstone survives too.
func (f *faults) survivors() (versions, tombstones map[string]uint64) {
	type slot struct {
		id    string
		place overlays.ID
	}
	highest := map[slot]gnls.Stored{}
	for _, n := range f.live() {
		for _, s := range f.stored(n) {
			if at := (slot{s.Head.Id, s.Place}); s.Head.Version > highest[at].Head.GetVersion() {
				highest[at] = s
			}
		}
	}
	versions, tombstones = map[string]uint64{}, map[string]uint64{}
	for at, s := range highest {
		if s.Full {
			versions[at.id] = max(versions[at.id], s.Head.Version)
		} else {
			tombstones[at.id] = max(tombstones[at.id], s.Head.Version)
		}
	}
	return versions, tombstones
}

// audit heals the network, and reads every key from two nodes.
func (f *faults) audit() {
	f.Blocked = nil
	f.settle()
	f.RunFor(2 * time.Minute) // for debts that only a replica knows of
	f.settle()
	f.history.stillSurvive()
	f.history.resume()
	for range 2 {
		n := f.any()
		f.do(n, func(t *wire.Task) (err error) {
			t.All(len(f.keys), func(t *wire.Task, i int) {
				if failed := f.read(t, n, f.keys[i]); failed != nil {
					err = failed
				}
			})
			return err
		})
	}
	if f.t.Failed() {
		f.describe()
		f.t.FailNow()
	}
}

func (f *faults) describe() {
	where := map[string][]int{}
	for _, n := range f.live() {
		for _, s := range f.stored(n) {
			at := fmt.Sprintf("%s at %.4s: version %d %v live=%v full=%v", s.Head.Id, s.Place, s.Head.Version, s.Head.Keys, s.Live, s.Full)
			where[at] = append(where[at], n.Index)
		}
	}
	for _, at := range slices.Sorted(maps.Keys(where)) {
		f.t.Logf("%s on nodes %v", at, where[at])
	}
}
