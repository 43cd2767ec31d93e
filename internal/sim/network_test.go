package sim_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	protocol = wire.NewProtocol("test", "1.0.0", 1024)
	count    = wire.NewMethod[*wire.Contact, *wire.Empty](protocol, 1, "count")
)

func start(t *testing.T, seed uint64, hosts int) *sim.Network {
	n := sim.New(sim.Config{Seed: seed})
	t.Cleanup(n.Close)
	for range hosts {
		n.Add()
	}
	return n
}

// transcript is every frame of a run with loss, crashes and hosts that act by chance.
func transcript(t *testing.T, seed uint64) []string {
	n := start(t, seed, 10)
	n.Loss = 0.1
	var lines []string
	n.Delivered = func(from, to *sim.Host, f wire.Frame) {
		lines = append(lines, fmt.Sprint(n.Elapsed(), from.ID, to.ID, f.Kind, f.ID))
	}
	for _, h := range n.Hosts() {
		env := h.Env
		env.Every(time.Second, func() {
			env.Go(func(t *wire.Task) { _, _ = env.Ping(t, protocol, n.Hosts()[env.Rand().IntN(10)].Peer()) })
		})
	}
	for range 3 {
		n.RunFor(10 * time.Second)
		n.Hosts()[n.Rand().IntN(10)].Crash()
	}
	return lines
}

func TestTheSameSeedGivesTheSameRun(t *testing.T) {
	first := transcript(t, 7)
	if len(first) < 100 || !slices.Equal(first, transcript(t, 7)) {
		t.Fatalf("two runs of seed 7 differ, or are too short at %d frames", len(first))
	}
	if slices.Equal(first, transcript(t, 8)) {
		t.Fatal("seeds 7 and 8 give the same run")
	}
}

func TestFramesArriveInOrderAndTheStatedShareIsLost(t *testing.T) {
	const sent = 10_000
	n := start(t, 1, 2)
	n.Loss = 0.2
	from, to := n.Hosts()[0], n.Hosts()[1]
	var got []uint64
	count.Handle(to.Env, func(r wire.Request[*wire.Contact, *wire.Empty]) { got = append(got, r.Body.GetEpoch()) })
	for i := range uint64(sent) {
		from.Run(func() { _ = count.Notify(from.Env, to.Peer(), &wire.Contact{Epoch: i}) })
	}
	n.RunFor(time.Second)
	if lost := 1 - float64(len(got))/sent; !slices.IsSorted(got) || math.Abs(lost-n.Loss) > 0.02 {
		t.Fatalf("in order: %v, lost %.3f", slices.IsSorted(got), lost)
	}
}

func TestTimersRunByTimeThenByStartUnlessStoppedOrCrashed(t *testing.T) {
	n := start(t, 1, 2)
	live, crashed := n.Hosts()[0], n.Hosts()[1]
	var got, want []int
	for i := range 500 {
		seconds := n.Rand().IntN(20)
		timer := live.Env.After(time.Duration(seconds)*time.Second, func() { got = append(got, seconds*1000+i) })
		if i%3 == 0 {
			timer.Stop()
		} else {
			want = append(want, seconds*1000+i)
		}
	}
	crashed.Env.After(time.Second, func() { t.Error("a timer outlived its host's restart") })
	crashed.Restart()
	n.RunFor(time.Minute)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestAMovedHostIsLostAtItsOldAddressUntilItSpeaks(t *testing.T) {
	n := start(t, 1, 2)
	asker, mover := n.Hosts()[0], n.Hosts()[1]
	old := mover.Peer()
	ping := func(from *sim.Host, to wire.Peer) (err error) {
		n.Do(from, time.Minute, func(t *wire.Task) { _, err = from.Env.Ping(t, protocol, to) })
		return err
	}
	mover.Move()
	if err := ping(asker, old); !errors.Is(err, wire.ErrUnreachable) {
		t.Fatalf("at the old address: %v", err)
	}
	if err := errors.Join(ping(mover, asker.Peer()), ping(asker, old)); err != nil {
		t.Fatal(err)
	}
}

func TestWhateverAnEventSetsOffInheritsItsCause(t *testing.T) {
	n := start(t, 1, 2)
	from, to := n.Hosts()[0], n.Hosts()[1]
	var causes []int
	n.Sent = func(_, _ *sim.Host, _ wire.Frame) { causes = append(causes, n.Cause) }
	for _, n.Cause = range []int{1, 2} {
		from.Run(func() { from.Env.Check(protocol, to.Peer()) })
	}
	n.Cause = 0
	if n.RunFor(time.Second); !slices.Equal(causes, []int{1, 2, 1, 2}) {
		t.Fatal(causes)
	}
}

func TestStalledHostCatchesUpInOrder(t *testing.T) {
	n := start(t, 1, 2)
	sender, stalled := n.Hosts()[0], n.Hosts()[1]
	var heard []uint64
	count.Handle(stalled.Env, func(req wire.Request[*wire.Contact, *wire.Empty]) { heard = append(heard, req.Body.Epoch) })
	stalled.Env.After(time.Second, func() { heard = append(heard, 3) })
	steps := 0
	n.Stepped = func(*sim.Host) { steps++ }
	stalled.Stall(2 * time.Second)
	for _, number := range []uint64{1, 2} {
		sender.Run(func() { _ = count.Notify(sender.Env, stalled.Peer(), &wire.Contact{Epoch: number}) })
	}
	if n.RunFor(1900 * time.Millisecond); len(heard) > 0 || steps > 0 {
		t.Fatalf("a stalled host took %d steps, and heard %v", steps, heard)
	}
	if n.RunFor(time.Second); !slices.Equal(heard, []uint64{1, 2, 3}) || steps != 3 {
		t.Errorf("it woke, took %d steps and heard %v, want 1, 2 and 3", steps, heard)
	}
}

func TestPowerCutKeepsOnlyWhatWasSynced(t *testing.T) {
	lasts := map[bool]int{}
	for seed := range uint64(40) {
		f := start(t, seed, 0).NewFile()
		_, first := f.WriteAt([]byte("synced"), 0)
		synced := f.Sync()
		_, second := f.WriteAt([]byte("lost"), 6)
		_, third := f.WriteAt([]byte("the last write"), 10)
		if err := errors.Join(first, synced, second, third); err != nil {
			t.Fatal(err)
		}
		contents := string(f.PowerCut())
		if contents[:10] != "synced\x00\x00\x00\x00" {
			t.Fatalf("seed %d: the file holds %q", seed, contents)
		}
		lasts[contents[10:] == "the last write"]++
	}
	if lasts[true] == 0 || lasts[false] == 0 {
		t.Errorf("the last write was whole %d times and torn %d times, want some of each", lasts[true], lasts[false])
	}
}
