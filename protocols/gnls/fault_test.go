package gnls_test

import (
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// The fault test runs whole nodes through a series of episodes, in which writes and
// reads go on among faults. After each episode the network heals, and every key is read.
//
//   - history_test.go judges each read by the strongest promise that the faults allow.
//   - workload_test.go demands that operations succeed, and checks the disks at each write.
//   - Each node's own invariants are checked after every step that it takes.
//
// Any twelve seeds in a row cover each overlay with each number of replicas. Every other
// twelve have sites and mirrors, which fault_sites_test.go checks after each episode.
// WAYPOST_TRACE=1 also logs every write, stored copy and move of a range.
func TestNoAcknowledgedWriteIsLostAndNoRemovedRecordReturns(t *testing.T) {
	percent := debug.SetGCPercent(800) // a run makes much garbage and keeps little
	t.Cleanup(func() { debug.SetGCPercent(percent) })
	overlaytest.Seeds(t, 120, func(t *testing.T, seed uint64) {
		t.Parallel()
		f := newFaultRun(t, seed)
		f.grow(5 + f.Rand().IntN(8))
		for range episodes {
			f.episode(promise(max(f.Rand().IntN(4)-1, 0)))
		}
		f.history.weaken(survivingWrites) // they may bring back what was lost with them
		for _, n := range f.down() {
			f.fault("restart", n, f.restart)
		}
		f.heal()
		if f.history.judged[everyWrite] == 0 || len(f.history.acked) == 0 {
			t.Error("the run checked nothing")
		}
	})
}

const (
	episodes   = 5
	steps      = 40
	stepLength = 2 * time.Second
	maxNodes   = 16
	// Peers wait out a stall of up to shortStall. After a longer one they may have given
	// the node up, so it counts as a failure.
	shortStall = 2500 * time.Millisecond
	// rosterTime is how long after the last fault every node must know who is missing.
	rosterTime = 30 * time.Second
)

var (
	longStalls = []time.Duration{10 * time.Second, 30 * time.Second, 2 * time.Minute}
	skews      = []time.Duration{25 * time.Second, 25 * time.Second, 10 * time.Minute, 3 * time.Hour}
)

// faultRun is one seed of the fault test.
type faultRun struct {
	*cluster
	history *history
	keys    []records.Key
	names   []string      // of the keys
	places  []overlays.ID // of the keys
	disks   []*disk       // all that there have been
	writes  int
	trace   bool

	failures         int                // nodes that have failed in this episode
	failing          map[*node]bool     // nodes that are about to stop
	stalled, wasFull map[*node]bool     // in this episode
	shown            map[*node]versions // what each has shown or written since it started
	leaver           *node              // the one of those that is leaving, if any
	full             *sim.File          // the disk that is full, if any
	partial          bool               // the network has settled with some range partial
	onlyCrashes      bool               // this episode has no other fault, and no join
	calm             bool               // the faults are over for now, so every operation must succeed
	moves            map[*node]uint64
}

func newFaultRun(t *testing.T, seed uint64) *faultRun {
	overlay, replicas := stack.Overlays()[seed%3], []uint32{3, 3, 2, 1}[seed%4]
	f := &faultRun{
		cluster: clusterOn(t, sim.Config{Seed: seed, Honest: true}, overlay, replicas), history: newHistory(),
		failing: map[*node]bool{}, stalled: map[*node]bool{}, wasFull: map[*node]bool{}, shown: map[*node]versions{}, moves: map[*node]uint64{}, trace: os.Getenv("WAYPOST_TRACE") != "",
	}
	for i := range faultRecords + 2 {
		for _, k := range device(i).Keys {
			f.keys, f.names, f.places = append(f.keys, k), append(f.names, k.String()), append(f.places, gnls.Place("", k))
		}
	}
	f.newStore = func() store.Store {
		var d *disk
		d = newDisk(t, f.NewFile(), func(s gnls.Stored) {
			if f.history.seen(s); f.trace {
				holder := slices.IndexFunc(f.nodes, func(n *node) bool { return n.store == d })
				f.tracef("node %d stores version %d of %s at %s, live=%v", holder, s.Head.Version, s.Head.Id, f.nameOf(s.Place), s.Live)
			}
		})
		f.disks = append(f.disks, d)
		return d
	}
	f.keepRoster()
	if seed/12%2 == 1 {
		f.place = f.placeAtRandom
	}
	f.stepped = f.afterStep
	f.Loss = []float64{0, 0.02}[f.Rand().IntN(2)]
	t.Logf("%s, %d replicas, %.0f%% loss, sites: %v", overlay, replicas, 100*f.Loss, f.place != nil)
	return f
}

func (f *faultRun) logf(format string, args ...any) {
	f.t.Helper()
	f.t.Logf("%s: %s", f.Elapsed(), fmt.Sprintf(format, args...))
}

func (f *faultRun) tracef(format string, args ...any) {
	if f.trace {
		f.logf(format, args...)
	}
}

// failf reports the run's first failure. The run ends at its next step.
func (f *faultRun) failf(format string, args ...any) {
	if !f.t.Failed() {
		f.t.Errorf("%s: FAILED: %s", f.Elapsed(), fmt.Sprintf(format, args...))
		f.describe()
	}
}

func (f *faultRun) check(err error) {
	if err != nil {
		f.failf("%v", err)
	}
}

// afterStep looks at a node whose ranges have moved.
func (f *faultRun) afterStep(n *node) {
	moves := n.Records.Fingerprint()
	if moves == f.moves[n] {
		return
	}
	f.moves[n] = moves
	if f.trace {
		f.logf("node %d: %s", n.Index, n.Records.Ranges())
	}
	f.checkAuthority(n)
	// When many nodes die, the overlay may close without a live one. That is a partition.
	// So it is when a node that has stepped aside finds no member to come back to.
	if (f.history.promise == survivingWrites || f.wasFull[n] && len(n.Overlay.Table()) == 0) && slices.ContainsFunc(f.live(), func(other *node) bool {
		return other != n && len(n.owned().Intersect(other.owned())) > 0
	}) {
		f.logf("the overlay has split: node %d owns what another does", n.Index)
		f.history.weaken(earlierWrites)
	}
}

// episode runs the workload among faults that keep at least one promise.
func (f *faultRun) episode(least promise) {
	f.logf("an episode that promises at least: %s", least)
	f.failures, f.calm = 0, false
	clear(f.stalled)
	clear(f.wasFull)
	f.onlyCrashes = least == everyWrite && f.Rand().IntN(4) == 0
	for range steps {
		f.operate()
		if f.Rand().IntN(5) == 0 {
			f.pause(300 * time.Millisecond) // which puts the fault in the middle of the operation
			f.disturb(least)
		}
		f.pause(stepLength)
	}
	f.endFaults()
	if f.Blocked != nil && f.Rand().IntN(2) == 0 {
		f.writeOnEachSide()
	}
	f.heal()
}

// pause lets up to a limit of time pass.
func (f *faultRun) pause(limit time.Duration) {
	f.RunFor(f.upTo(limit))
	if f.t.Failed() {
		f.t.FailNow()
	}
}

func (f *faultRun) upTo(limit time.Duration) time.Duration {
	return time.Duration(f.Rand().Int64N(int64(limit)))
}

func (f *faultRun) ready() []*node {
	return slices.DeleteFunc(f.live(), func(n *node) bool { return !n.Ready() })
}

// members returns the nodes that are on the roster, up or down.
func (f *faultRun) members() []*node {
	return slices.DeleteFunc(slices.Clone(f.nodes), func(n *node) bool { return n.gone })
}

// disturb causes one fault, if it keeps the least promise.
func (f *faultRun) disturb(least promise) {
	n, down := f.any(), f.down()
	stable := slices.DeleteFunc(f.ready(), func(n *node) bool { return f.failing[n] })
	dispensable := len(stable) > 2 && !f.failing[n]
	mayFail := dispensable && (least != everyWrite || f.failures < int(f.params.Replicas)-1)
	switch choice := f.Rand().IntN(14); {
	case f.onlyCrashes:
		if mayFail {
			f.fail("crash", n, f.crash)
		}
	case choice < 3 && len(down) > 0:
		f.fault("restart", down[f.Rand().IntN(len(down))], f.restart)
	case choice < 4 && len(f.nodes) < maxNodes && f.Blocked == nil:
		f.logf("node %d joins", f.add().Index)
	case choice < 5 && dispensable && n.Ready() && !n.Stalled() && len(f.failing) == 0 && f.full == nil:
		f.leave(n)
	case choice < 6:
		f.stall(n, mayFail)
	case choice < 7 && f.full == nil && len(f.failing) == 0 && len(stable) > int(f.params.Replicas):
		f.fillDisk(n)
	case choice < 7 && f.full == nil && len(f.failing) == 0 && (least != everyWrite || mayFail):
		f.countFailure() // no other node can take its place as a replica
		f.fillDisk(n)
	case choice < 9 && least == earlierWrites:
		side := f.Rand().Uint32()
		if n.site != "" && f.Rand().IntN(2) == 0 {
			side = f.nodesAt(n.site)
		}
		f.logf("partition %b", side&(1<<len(f.nodes)-1))
		f.history.weaken(earlierWrites)
		f.Blocked = func(a, b *sim.Host) bool { return side>>a.Index&1 != side>>b.Index&1 }
	case !mayFail:
	case choice < 10:
		f.fail("wipe", n, f.wipe)
	case choice < 11:
		f.fail("crash and restart", n, func(n *node) { f.crash(n); f.restart(n) })
	case choice < 12:
		f.crashInNextWrite(n)
	case least == everyWrite:
		f.fail("crash", n, f.crash)
	default:
		for _, victim := range stable[f.Rand().IntN(len(stable)-1)+1:] {
			f.fail("crash", victim, f.crash)
		}
	}
}

// crash cuts a node's power.
func (f *faultRun) crash(n *node) {
	n.Crash()
	n.store.(*disk).powerCycle()
}

func (f *faultRun) wipe(n *node) {
	n.Crash()
	if n.store = f.newStore(); n.mirror != nil {
		n.mirror = store.NewMemory()
	}
}

// crashInNextWrite cuts a node's power while it is next syncing its log.
func (f *faultRun) crashInNextWrite(n *node) {
	f.countFailure()
	f.failing[n] = true
	n.store.(*disk).file.FailAtNextSync(func() {
		f.After(0, func() {
			delete(f.failing, n)
			f.fault("tear a write of", n, f.crash)
		})
	})
}

func (f *faultRun) leave(n *node) {
	f.failing[n], f.leaver = true, n
	f.checkFailures()
	f.fault("begin to stop", n, func(n *node) {
		n.Go(func(t *wire.Task) {
			n.Leave(t)
			f.After(0, func() {
				n.gone = n.HandedOver()
				delete(f.failing, n)
				f.leaver = nil
				f.fault("stop", n, f.crash)
			})
		})
	})
}

func (f *faultRun) stall(n *node, mayFail bool) {
	length := f.upTo(shortStall)
	if mayFail && f.Rand().IntN(2) == 0 {
		length = f.upTo(longStalls[f.Rand().IntN(len(longStalls))])
	}
	if length > shortStall {
		f.stalled[n] = true
		f.countFailure()
	}
	f.logf("node %d stalls for %s", n.Index, length)
	n.Stall(length)
}

func (f *faultRun) fillDisk(n *node) {
	file, length := n.store.(*disk).file, f.upTo(20*time.Second)
	f.logf("the disk of node %d is full for %s", n.Index, length)
	f.full, file.Full, f.wasFull[n] = file, true, true
	for _, op := range f.history.open {
		op.fullDisk = true
	}
	f.After(length, func() { f.full, file.Full = nil, false })
}

func (f *faultRun) fail(what string, n *node, do func(*node)) {
	f.countFailure()
	f.fault(what, n, do)
}

func (f *faultRun) countFailure() {
	f.failures++
	f.checkFailures()
}

// checkFailures weakens the promise once as many nodes have failed as there are replicas.
// A node that leaves while others fail counts too, since no new owner can find it.
func (f *faultRun) checkFailures() {
	count := f.failures
	if f.leaver != nil && count > 0 {
		count++
	}
	if count >= int(f.params.Replicas) {
		f.history.weaken(survivingWrites)
	}
}

// fault changes which disks are live or ready. Nothing else may make a write vanish from them.
func (f *faultRun) fault(what string, n *node, do func(*node)) {
	f.logf("%s node %d", what, n.Index)
	f.check(f.history.checkSurvivors(disksOf(f.live())))
	skew := skews[f.Rand().IntN(len(skews))]
	if slices.ContainsFunc(f.nodes, func(n *node) bool { return n.Skew.Abs() > 10*time.Minute }) {
		skew = skews[0] // nodes can agree on the time only while most clocks are about right
	}
	n.Skew = f.upTo(2*skew) - skew
	do(n)
	f.shown[n] = versions{}
	f.history.keepOnly(disksOf(f.members()), f.shown)
	f.history.afterFault(disksOf(f.live()), disksOf(f.ready()))
}

// endFaults waits for the faults that are under way, apart from a partition.
func (f *faultRun) endFaults() {
	for _, n := range f.live() {
		if f.failing[n] && n != f.leaver {
			n.store.(*disk).file.FailAtNextSync(nil)
			delete(f.failing, n)
		}
	}
	f.await("a fault", func() bool {
		return f.full == nil && len(f.failing) == 0 && !slices.ContainsFunc(f.nodes, (*node).Stalled)
	})
}

func (f *faultRun) await(what string, ended func() bool) {
	if !f.Await(limit, 100*time.Millisecond, ended) {
		f.failf("%s does not end", what)
	}
	if f.t.Failed() {
		f.t.FailNow()
	}
}

func (f *faultRun) awaitOperations() {
	f.await("an operation", func() bool { return len(f.history.open) == 0 })
}

// writeOnEachSide checks that each side of a lasting partition goes on alone.
func (f *faultRun) writeOnEachSide() {
	f.RunFor(time.Minute)
	f.awaitOperations()
	f.calm = true
	for _, n := range f.ready() {
		r := f.anyRecord(false)
		n.Go(func(t *wire.Task) { f.write(t, n, r) })
	}
	f.awaitOperations()
	f.calm = false
}

// heal ends a partition, waits for the network to settle, and reads every key from two nodes.
func (f *faultRun) heal() {
	f.logf("the faults end")
	f.Blocked = nil
	for _, n := range f.live() {
		if !n.Joined() && !slices.ContainsFunc(n.join, func(p wire.Peer) bool { return f.Host(p.ID).Up() }) {
			f.fault("give a live address to", n, func(n *node) { f.crash(n); f.restart(n) }) // as its operator would
		}
	}
	f.awaitOperations()
	f.settle()
	f.checkRosters()
	if slices.ContainsFunc(f.live(), func(n *node) bool { return n.Health().Partial > 0 }) {
		// Where ranges also change hands for other reasons, a few failures can break the chain of hand-overs.
		// So can a crash in the middle of a takeover, if earlier episodes have left members missing too.
		if f.onlyCrashes && f.history.promise == everyWrite && (f.failures < 2 || len(f.missing(f.any())) < int(f.params.Replicas)) {
			f.failf("a range is partial, though fewer nodes have crashed than there are replicas")
		}
		f.partial = true
		f.readAll(f.any())
		f.partial = false
		f.endOutage()
	}
	if f.history.promise != everyWrite {
		// Updates that only a replica knows to be pending are sent within two minutes.
		f.await("a pending update", func() bool { return !slices.ContainsFunc(disksOf(f.live()), (*disk).hasPending) })
		f.settle()
	}
	f.check(f.history.checkSurvivors(disksOf(f.live())))
	f.history.keepOnly(disksOf(f.live()), f.shown)
	f.history.restore()
	for _, n := range f.live() {
		f.checkAuthority(n)
	}
	f.readAll(f.any(), f.any())
	if f.place != nil {
		f.checkMirrors()
		f.checkSites()
	}
}

func (f *faultRun) readAll(from ...*node) {
	f.calm = true
	for _, n := range from {
		for _, k := range f.keys {
			n.Go(func(t *wire.Task) { f.read(t, n, k) })
		}
	}
	f.awaitOperations()
}

// missing returns whom a node's roster has as unreachable.
func (f *faultRun) missing(n *node) (ids []peer.ID) {
	f.do(n, func(t *wire.Task) error {
		absent, err := n.Roster.Absent(t)
		for _, m := range absent {
			ids = append(ids, m.Peer.ID)
		}
		return err
	})
	return ids
}

// checkRosters checks that, once the network has settled, no node takes a live one for
// missing, and every node misses each member that is down and that any of them has known.
func (f *faultRun) checkRosters() {
	var wrong string
	for end := f.Elapsed() + rosterTime; ; f.RunFor(time.Second) {
		wrong = ""
		for _, n := range f.live() {
			missing := f.missing(n)
			for _, other := range f.nodes {
				if missed := slices.Contains(missing, other.ID); missed && other.Up() || !missed && !other.Up() && !other.gone && f.remembered(other) {
					wrong = fmt.Sprintf("node %d has node %d as missing: %v. Their times are %s and %s", n.Index, other.Index, missed, n.Env.NetworkTime(), other.Env.NetworkTime())
				}
			}
		}
		if wrong == "" || f.Elapsed() > end {
			break
		}
	}
	if wrong != "" {
		f.failf("%s", wrong)
	}
	for _, n := range f.live() {
		n.known = true
		for _, other := range f.live() {
			n.store.(*disk).knows[other] = other.Peer().Contact().GetEpoch()
		}
	}
}

// remembered reports whether a live node has had a member on its roster, in that member's last run.
func (f *faultRun) remembered(member *node) bool {
	return slices.ContainsFunc(disksOf(f.live()), func(d *disk) bool { return d.knows[member] == member.Peer().Contact().GetEpoch() })
}

// endOutage does what an operator would about the missing members: it forgets them all, or
// first brings some back.
func (f *faultRun) endOutage() {
	f.calm = false
	if f.Rand().IntN(2) == 0 {
		f.history.weaken(survivingWrites)
		for _, n := range f.down() {
			if !n.gone && f.Rand().IntN(4) > 0 {
				f.fault("restart", n, f.restart)
			}
		}
		f.settle()
		f.checkRosters()
	}
	// A member that died before its first report may be on only some rosters so far.
	for _, n := range f.live() {
		if ids := f.missing(n); len(ids) > 0 {
			f.logf("node %d forgets %d members", n.Index, len(ids))
			f.do(n, func(t *wire.Task) error { return n.Roster.Forget(t, ids) })
		}
	}
	for _, n := range f.down() {
		n.gone = true
	}
	f.history.keepOnly(disksOf(f.members()), f.shown)
	f.settle()
}
