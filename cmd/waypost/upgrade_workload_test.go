//go:build upgrade

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/waypost/waypost/records"
)

const (
	workloadUsers = 4
	// userPace is the least time between two operations of one user, and
	// maxOperations the most that a user makes in one round.
	userPace      = 25 * time.Millisecond
	maxOperations = 2000
	// progressStep is how many operations pass between two events of a round.
	progressStep = 60
	// maxFailedPercent bounds the operations that fail at a node that stays up.
	maxFailedPercent = 1
	// shownFailures bounds the failures that one round logs.
	shownFailures = 5
)

// expectation is what the acknowledged writes say about one device.
type expectation struct {
	number  int
	version int // each has an IP address of its own
	removed bool
	// unknown says that the last write failed, so it may or may not take effect.
	unknown bool
}

func (e *expectation) ip(version int) string {
	return fmt.Sprintf("2001:db8::%x:%x", e.number, version)
}

// reads returns a lookup for each key that the device has or has just dropped,
// and the exit code that each must give.
func (e *expectation) reads() map[string]int {
	mac, _, name := device(e.number)
	code := exitDone
	if e.removed {
		code = exitNotFound
	}
	return map[string]int{mac: code, name: code, e.ip(e.version): code, e.ip(e.version - 1): exitNotFound}
}

// contradicts reports whether a lookup's answer goes against an acknowledged write.
func (e *expectation) contradicts(answer ending, code int) bool {
	return answer.code != code || code == exitDone && !strings.Contains(answer.stdout, e.ip(e.version)+"\n")
}

// user works on devices of its own, one operation at a time, so it knows what
// every read must return.
type user struct {
	random  *rand.Rand
	devices []*expectation
}

// workload writes, changes, removes and reads records, and judges every answer.
type workload struct {
	t       *testing.T
	users   []*user
	numbers atomic.Int64 // of the devices so far
	total   tally        // of the rounds that have ended
}

func newWorkload(t *testing.T) *workload {
	w := &workload{t: t}
	for i := range workloadUsers {
		w.users = append(w.users, &user{random: rand.New(rand.NewPCG(uint64(i), 0))})
	}
	t.Cleanup(func() { t.Logf("in all: %v, on %d devices", w.total, w.numbers.Load()) })
	return w
}

// tally counts operations that have ended.
type tally struct {
	operations int
	// acknowledged counts the puts and removals that succeeded.
	acknowledged int
	// failed counts those that got no answer at a node that stayed up, and cutOff
	// those that got none because their own node was stopped.
	failed, cutOff int
}

func (a tally) plus(b tally) tally {
	return tally{a.operations + b.operations, a.acknowledged + b.acknowledged, a.failed + b.failed, a.cutOff + b.cutOff}
}

func (a tally) String() string {
	return fmt.Sprintf("%d operations, %d acknowledged writes, %d failed, %d cut off", a.operations, a.acknowledged, a.failed, a.cutOff)
}

// round is the workload during one change to the network.
type round struct {
	t  *testing.T
	mu sync.Mutex
	// nodes are those that take operations.
	nodes  []*process
	counts tally
}

// during runs the workload before, during and after a change. It ends the test
// if an answer was wrong, or if too many operations failed.
func (w *workload) during(name string, nodes []*process, change func(*round)) {
	w.t.Helper()
	r := &round{t: w.t, nodes: slices.Clone(nodes)}
	func() {
		var users sync.WaitGroup
		defer users.Wait()
		ctx, stop := context.WithCancel(w.t.Context())
		defer stop()
		for _, u := range w.users {
			users.Go(func() { w.work(ctx, r, u) })
		}
		r.awaitProgress()
		change(r)
		r.awaitProgress()
	}()
	w.t.Logf("%s: %v", name, r.counts)
	w.total = w.total.plus(r.counts)
	if r.counts.failed*100 > r.counts.operations*maxFailedPercent {
		w.t.Errorf("more than %d%% of the operations failed", maxFailedPercent)
	}
	if w.t.Failed() {
		w.t.FailNow()
	}
}

func (w *workload) work(ctx context.Context, r *round, u *user) {
	pace := time.NewTicker(userPace)
	defer pace.Stop()
	for range maxOperations {
		select {
		case <-ctx.Done():
			return
		case <-pace.C:
			w.operate(r, u)
		}
	}
}

// operate makes one operation. New devices keep coming, so many that old nodes
// wrote or removed are never touched again.
func (w *workload) operate(r *round, u *user) {
	if len(u.devices) == 0 || u.random.IntN(5) == 0 {
		e := &expectation{number: int(w.numbers.Add(1))}
		u.devices = append(u.devices, e)
		r.put(u, e)
		return
	}
	e := u.devices[u.random.IntN(len(u.devices))]
	switch choice := u.random.IntN(4); {
	case e.unknown || choice == 0:
		r.put(u, e)
	case choice == 1 && !e.removed:
		r.remove(u, e)
	default:
		r.read(u, e)
	}
}

func (r *round) put(u *user, e *expectation) {
	e.version++
	mac, _, name := device(e.number)
	answer, answered := r.do(u, "put", mac, name, e.ip(e.version))
	e.removed, e.unknown = false, !answered
	if answered && answer.code != exitDone {
		r.wrong(answer, e)
	}
}

func (r *round) remove(u *user, e *expectation) {
	mac, _, _ := device(e.number)
	answer, answered := r.do(u, "rm", mac)
	if answered && answer.code != exitDone {
		r.wrong(answer, e)
	}
	e.removed, e.unknown = true, !answered
}

func (r *round) read(u *user, e *expectation) {
	for key, code := range e.reads() {
		if answer, answered := r.do(u, "get", key); answered && e.contradicts(answer, code) {
			r.wrong(answer, e)
		}
	}
}

func (r *round) wrong(answer ending, e *expectation) {
	r.t.Errorf("the device is %+v, but %s", *e, describe(answer))
}

func describe(e ending) string {
	return fmt.Sprintf("waypost %q gave exit %d and\n%s%s", e.args, e.code, e.stdout, e.stderr)
}

// do runs a command at any node, and counts it. It reports whether the network answered.
func (r *round) do(u *user, args ...string) (answer ending, answered bool) {
	r.mu.Lock()
	node := r.nodes[u.random.IntN(len(r.nodes))]
	r.mu.Unlock()

	answer = node.do(args...)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts.operations++
	switch {
	case answer.code != exitUnavailable:
		if answer.code == exitDone && args[0] != "get" {
			r.counts.acknowledged++
		}
		return answer, true
	case slices.Contains(r.nodes, node):
		if r.counts.failed++; r.counts.failed <= shownFailures {
			r.t.Log(describe(answer))
		}
	default:
		r.counts.cutOff++
	}
	return answer, false
}

// exclude sends a node no new operations. Those under way may fail.
func (r *round) exclude(node *process) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.nodes = slices.DeleteFunc(r.nodes, func(p *process) bool { return p == node })
}

func (r *round) include(node *process) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.nodes = append(r.nodes, node)
}

// awaitProgress waits until progressStep more operations have ended.
func (r *round) awaitProgress() {
	r.t.Helper()
	ended := func() int {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.counts.operations
	}
	target := ended() + progressStep
	eventually(r.t, "the workload makes progress", func() bool { return ended() >= target })
}

// verify reads every device under each of its keys, at one node after another,
// and checks that every node exports the live devices and no removed one. It
// leaves out a device whose last write failed, since either state is right.
func (w *workload) verify(nodes []*process) {
	w.t.Helper()
	var known []*expectation
	for _, u := range w.users {
		known = append(known, u.devices...)
	}
	known = slices.DeleteFunc(known, func(e *expectation) bool { return e.unknown })

	turn := 0
	for _, e := range known {
		for key, code := range e.reads() {
			turn++
			if answer := nodes[turn%len(nodes)].do("get", key); e.contradicts(answer, code) {
				w.t.Fatalf("the device is %+v, but %s", *e, describe(answer))
			}
		}
	}
	for i, node := range nodes {
		addresses := map[string][]string{}
		for _, record := range exported(node.do("export").want(exitDone)) {
			addresses[record.ID] = record.Values(records.IP)
		}
		for _, e := range known {
			mac, _, _ := device(e.number)
			if got := addresses["mac:"+mac]; e.removed && got != nil || !e.removed && !slices.Equal(got, []string{e.ip(e.version)}) {
				w.t.Fatalf("the device is %+v, but node %d exports it with %v", *e, i, got)
			}
		}
	}
}
