package gnls_test

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

const (
	// faultRecords are written again and again, with keys drawn from a few more devices.
	faultRecords = 5
	// retryTime is how long an operation must have been tried before it may fail.
	retryTime = 30 * time.Second
)

// operate starts a put, a removal or a read on a random node.
func (f *faultRun) operate() {
	n := f.any()
	if !n.Joined() || n.Stalled() {
		return
	}
	switch choice := f.Rand().IntN(10); {
	case choice < 5:
		r := f.anyRecord(choice == 0)
		n.Go(func(t *wire.Task) { f.write(t, n, r) })
	default:
		k := f.anyKey()
		n.Go(func(t *wire.Task) { f.read(t, n, k) })
	}
}

func (f *faultRun) anyKey() records.Key { return f.keys[f.Rand().IntN(len(f.keys))] }

// anyRecord returns a new version of one of the records. A removal has no keys.
func (f *faultRun) anyRecord(removal bool) records.Record {
	i := f.Rand().IntN(faultRecords)
	r := records.Record{ID: f.keys[3*i].String()}
	if i == 0 {
		r.ID = "not-a-key"
	}
	if removal {
		return r
	}
	r.Keys = []records.Key{f.keys[3*i]}
	for range f.Rand().IntN(4) {
		r.Keys = append(r.Keys, f.anyKey())
	}
	f.writes++
	r.Attrs = map[string]string{"write": strconv.Itoa(f.writes)}
	return r
}

// attempt runs an operation, and demands progress of it. It reports whether it succeeded.
func (f *faultRun) attempt(n *node, what string, run func() error) (*operation, bool) {
	if f.shown[n] == nil {
		f.shown[n] = versions{}
	}
	op, began := f.history.begin(f.full != nil, f.shown[n]), f.Elapsed()
	defer f.history.end(op) // also if the node crashes
	err := run()
	switch {
	case err == nil:
	case op.fullDisk && errors.Is(err, wire.ErrRefused) && strings.Contains(err.Error(), store.ErrFull.Error()):
	case !n.Joined(): // it has begun to leave
	case f.Elapsed()-began >= retryTime && (op.promise != everyWrite || op.fullDisk) && !f.calm:
	default:
		f.failf("node %d cannot %s after %s (promised: %s): %v", n.Index, what, f.Elapsed()-began, op.promise, err)
	}
	return op, err == nil
}

func (f *faultRun) write(t *wire.Task, n *node, r records.Record) {
	var receipt gnls.Receipt
	steady := f.ready()
	op, ok := f.attempt(n, "write "+r.ID, func() (err error) {
		if len(r.Keys) == 0 {
			receipt, err = n.Records.Remove(t, "", "", r.ID)
		} else {
			receipt, err = n.Records.Put(t, r)
		}
		return err
	})
	if !ok {
		return
	}
	f.tracef("node %d wrote version %d of %s: %v", n.Index, receipt.Version, r.ID, r.Keys)
	f.shown[n][r.ID] = max(f.shown[n][r.ID], receipt.Version)
	known := slices.DeleteFunc(f.live(), func(n *node) bool { return !n.known })
	if receipt.Replicas < min(int(f.params.Replicas), len(known)) && receipt.Replicas >= receipt.Wanted && f.calm {
		f.failf("node %d is not told that its write of %s reached only %d nodes", n.Index, r.ID, receipt.Replicas)
	}
	f.check(f.history.judgeWrite(op, receipt, len(r.Keys) == 0, disksOf(f.live()), disksOf(f.ready())))
	if op.promise == everyWrite {
		steady = slices.DeleteFunc(steady, func(n *node) bool { return !n.Up() || !n.Ready() || f.stalled[n] || f.wasFull[n] })
		f.checkReplicas(r, receipt.Version, min(int(f.params.Replicas), len(steady)))
	}
	for _, n := range f.live() {
		f.checkAuthority(n)
	}
}

func (f *faultRun) read(t *wire.Task, n *node, k records.Key) {
	var answer gnls.Answer
	op, ok := f.attempt(n, "read "+k.String(), func() (err error) {
		answer, err = n.Records.Get(t, "", k)
		if f.history.promise == survivingWrites {
			f.check(f.history.checkSurvivors(disksOf(f.live())))
		}
		f.history.keepOnly(disksOf(f.members()), f.shown)
		return err
	})
	if !ok {
		return
	}
	for _, r := range answer.Records {
		f.shown[n][r.ID] = max(f.shown[n][r.ID], r.Version)
	}
	if err := f.history.judgeRead(op, k, answer); err != nil {
		f.failf("node %d: %v", n.Index, err)
	}
	switch {
	case !f.calm || answer.Complete || n.sawLostVersion:
	case !f.partial || len(answer.Missing) == 0:
		f.failf("node %d is not sure of %s", n.Index, k)
	case slices.ContainsFunc(answer.Missing, func(id peer.ID) bool { return f.Host(id).Up() }):
		f.failf("node %d blames a member that is up for %s: %v", n.Index, k, answer.Missing)
	}
}

// checkReplicas checks that a write that has just been acknowledged is on enough
// disks under each of its keys. A disk that has since been lost counts.
func (f *faultRun) checkReplicas(r records.Record, version uint64, want int) {
	for _, k := range r.Keys {
		at, got := gnls.Place("", k), 0
		for _, d := range f.disks {
			for _, s := range d.copies {
				if s.Place == at && s.Head.Id == r.ID && s.Head.Version >= version {
					got++
				}
			}
		}
		if got < want {
			f.failf("version %d of %s was acknowledged with %d copies under %s, want %d", version, r.ID, got, k, want)
		}
	}
}

// checkAuthority checks the invariant that every lookup relies on: where a node is
// authoritative, its disk reflects every acknowledged write. A copy with pending
// updates is passed over, since a lookup would check it with its home.
func (f *faultRun) checkAuthority(n *node) {
	if f.history.promise != everyWrite || n.Records == nil || n.Stalled() {
		return
	}
	d := n.store.(*disk)
	for i, at := range f.places {
		if !n.Records.Authoritative(at) {
			continue
		}
		shown, unverified := versions{}, map[string]bool{}
		for row, s := range d.copies {
			if s.Place == at && s.Live && slices.Contains(s.Head.Keys, f.names[i]) {
				shown[s.Head.Id], unverified[s.Head.Id] = s.Head.Version, d.pending[row]
			}
		}
		for id, due := range f.history.dueNow {
			if err := f.history.reflects(f.names[i], id, due, shown[id], true); err != nil && !unverified[id] {
				f.failf("node %d is authoritative, but on its disk %v", n.Index, err)
			}
		}
	}
}

func disksOf(nodes []*node) []*disk {
	disks := make([]*disk, len(nodes))
	for i, n := range nodes {
		disks[i] = n.store.(*disk)
	}
	return disks
}

// describe logs where each copy is.
func (f *faultRun) describe() {
	var lines []string
	for _, n := range f.live() {
		d := n.store.(*disk)
		for row, s := range d.copies {
			lines = append(lines, fmt.Sprintf("%s at %s, node %d: version %d %v live=%v full=%v pending=%v",
				s.Head.Id, f.nameOf(s.Place), n.Index, s.Head.Version, s.Head.Keys, s.Live, s.Full, d.pending[row]))
		}
	}
	slices.Sort(lines)
	f.t.Log("the live disks:\n" + strings.Join(lines, "\n"))
}

func (f *faultRun) nameOf(at overlays.ID) string {
	if i := slices.Index(f.places, at); i >= 0 {
		return fmt.Sprintf("%.8s (%s)", at, f.names[i])
	}
	return fmt.Sprintf("%.8s", at)
}
