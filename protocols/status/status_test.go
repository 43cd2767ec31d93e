package status

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/can"
	"github.com/waypost/waypost/overlays/chord"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/overlays/pastry"
	"github.com/waypost/waypost/protocols/broadcast"
)

const seed = 11

type builder func(*wire.Env, overlays.ID) overlays.Overlay

func newChord(env *wire.Env, id overlays.ID) overlays.Overlay { return chord.New(env, id) }

func onEachOverlay(t *testing.T, test func(*testing.T, builder)) {
	t.Run("chord", func(t *testing.T) { test(t, newChord) })
	t.Run("pastry", func(t *testing.T) {
		test(t, func(env *wire.Env, id overlays.ID) overlays.Overlay { return pastry.New(env, id, pastry.Config{}) })
	})
	t.Run("can", func(t *testing.T) {
		test(t, func(env *wire.Env, id overlays.ID) overlays.Overlay { return can.New(env, id, can.Config{Dims: 2}) })
	})
}

type node struct {
	*sim.Host
	*Status
}

type world struct {
	*sim.Network
	t     *testing.T
	build builder
	nodes []node
}

func newWorld(t *testing.T, build builder, size, tagBytes int) *world {
	t.Logf("seed %d", seed)
	w := &world{Network: sim.New(sim.Config{Seed: seed, Encode: true}), t: t, build: build}
	t.Cleanup(w.Close)
	for range size {
		w.nodes = append(w.nodes, w.start(w.Add(), strings.Repeat("x", tagBytes)))
	}
	w.await(time.Minute, size)
	return w
}

func (w *world) start(h *sim.Host, tag string) node {
	o := w.build(h.Env, overlays.PeerID(h.ID))
	config := Config{Tags: []*Tag{{Key: "k", Value: tag}}, Records: func() int { return h.Index }}
	s := New(h.Env, o, broadcast.NewTree(h.Env, o), config)
	if h.Index == 0 {
		h.Run(o.Create)
	} else {
		overlaytest.Join(w.t, w.Network, h, o, w.nodes[0].Peer())
	}
	w.Do(h, time.Minute, s.Start)
	return node{h, s}
}

// agree reports whether every running member lists count members.
func (w *world) agree(count int) bool {
	return !slices.ContainsFunc(w.nodes, func(n node) bool { return n.Up() && len(n.table.liveIDs()) != count })
}

func (w *world) await(limit time.Duration, count int) {
	w.t.Helper()
	if !w.Await(limit, Step, func() bool { return w.agree(count) }) {
		w.t.Fatalf("not every node lists %d members after %s", count, limit)
	}
}

func (n node) about(other node) Member {
	members := n.table.members()
	if i := slices.IndexFunc(members, func(m Member) bool { return m.Peer.ID == other.ID }); i >= 0 {
		return members[i]
	}
	return Member{}
}

// Large tags stretch the period, so these tests cannot pass by routine reports.
func TestJoinDeathAndLeaveAreKnownWithin30SecondsWhateverThePeriod(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		w := newWorld(t, build, 40, 4000)
		w.RunFor(3 * time.Minute)
		if period := w.nodes[0].period(); period < 2*time.Minute {
			t.Fatalf("the period is only %s", period)
		}
		w.nodes = append(w.nodes, w.start(w.Add(), "new"))
		w.await(10*time.Second, 41)
		if m := w.nodes[9].about(w.nodes[40]); m.Tags[0].Value != "new" || m.Records != 40 {
			t.Errorf("the new node is listed as %+v", m)
		}
		w.nodes[5].Crash()
		w.await(30*time.Second, 40)
		w.Do(w.nodes[6].Host, time.Minute, w.nodes[6].Leave)
		w.nodes[6].Crash()
		w.await(suspectTimeout+2*Step, 39)
	})
}

func TestIdleNetworkStaysListedBundledAndWithinBudget(t *testing.T) {
	onEachOverlay(t, func(t *testing.T, build builder) {
		const size, seconds = 64, 64
		w := newWorld(t, build, size, 100)
		w.RunFor(40 * time.Second)
		type trip struct {
			from, to *sim.Host
			step     time.Duration
		}
		trips, total, packages, reports := map[trip]bool{}, 0, 0, 0
		w.Sent = func(from, to *sim.Host, f wire.Frame) {
			if p, ok := f.Body.(*Package); ok {
				encoded, _ := f.Append(nil)
				trips[trip{from, to, w.Elapsed() / Step}] = true
				total, packages = total+len(encoded), packages+1
				for _, parcel := range p.Parcels {
					reports += len(parcel.Reports)
				}
			}
		}
		if w.Await(seconds*time.Second, Step, func() bool { return !w.agree(size) }) {
			t.Error("a live member was dropped")
		}
		rounds := int(seconds * time.Second / w.nodes[0].period())
		if reports != rounds*size*(size-1) || len(trips) != packages || packages >= reports {
			t.Errorf("%d rounds took %d reports in %d packages on %d trips", rounds, reports, packages, len(trips))
		}
		if rate := total / size / seconds; rate > budget {
			t.Errorf("each node receives %d bytes a second", rate)
		}
	})
}

func TestEachSideOfAPartitionDropsTheOther(t *testing.T) {
	w := newWorld(t, newChord, 12, 0)
	w.Blocked = func(a, b *sim.Host) bool { return a.Index%2 != b.Index%2 }
	w.await(30*time.Second, 6)
}

func TestRestartedNodeIsBelievedThoughItsClockWentBack(t *testing.T) {
	w := newWorld(t, newChord, 8, 0)
	w.RunFor(time.Minute)
	h := w.nodes[3].Host
	h.Skew = -10 * time.Minute
	h.Restart()
	w.nodes[3] = w.start(h, "again")
	w.RunFor(minPeriod)
	for i, n := range w.nodes {
		if m := n.about(w.nodes[3]); len(m.Tags) == 0 || m.Tags[0].Value != "again" {
			t.Errorf("node %d lists %+v", i, m)
		}
	}
}

func TestWronglySuspectedMemberRefutesItInTime(t *testing.T) {
	w := newWorld(t, newChord, 10, 4000)
	w.RunFor(70 * time.Second)
	suspect, before := w.nodes[2], w.nodes[2].number
	w.nodes[1].Run(func() { w.nodes[1].suspect(suspect.Peer()) })
	if w.Await(3*suspectTimeout, Step, func() bool { return !w.agree(10) }) || suspect.number != before+1 {
		t.Errorf("the member was dropped, or answered with %d reports", suspect.number-before)
	}
}

// offer has node 0 hand reports to node 1 for everyone.
func (w *world) offer(reports ...*Signed) {
	p := &Package{Parcels: []*Parcel{{Span: overlays.Everything().Span(), Reports: reports}}}
	w.Do(w.nodes[0].Host, time.Minute, func(t *wire.Task) {
		if _, err := deliver.Call(t, w.nodes[0].Env, w.nodes[1].Peer(), p); err != nil {
			w.t.Error(err)
		}
	})
}

func TestForgedAndReplayedReportsAreDroppedAndCounted(t *testing.T) {
	w := newWorld(t, newChord, 5, 4)
	subject, observer := w.nodes[4], w.nodes[1]
	old := observer.table.entries[subject.ID].signed
	w.offer(&Signed{Report: bytes.Replace(old.Report, []byte("xxxx"), []byte("evil"), 1), Signature: old.Signature}, &Signed{})
	w.RunFor(2 * minPeriod)
	subject.Crash()
	w.await(30*time.Second, 4)
	for _, wait := range []time.Duration{0, 2 * broadcast.MaxSkew} {
		w.RunFor(wait)
		w.offer(old)
		if w.RunFor(3 * Step); !w.agree(4) {
			t.Errorf("a replay after %s brought a dead member back", wait)
		}
	}
	if got := observer.Stats(); got != (broadcast.Stats{Forged: 2, Replayed: 2}) || len(observer.table.entries) != 4 {
		t.Errorf("%+v, and %d entries are kept", got, len(observer.table.entries))
	}
}

func TestOneReportIsNotForwardedWithoutEnd(t *testing.T) {
	w := newWorld(t, newChord, 5, 0)
	report, copies := w.nodes[1].table.entries[w.nodes[4].ID].signed, 0
	w.Sent = func(from, _ *sim.Host, f wire.Frame) {
		if p, ok := f.Body.(*Package); ok && from.Index == 1 {
			for _, parcel := range p.Parcels {
				for _, r := range parcel.Reports {
					if bytes.Equal(r.Report, report.Report) {
						copies++
					}
				}
			}
		}
	}
	w.offer(slices.Repeat([]*Signed{report}, 100)...)
	if w.RunFor(5 * Step); copies == 0 || copies > maxCopies*4 {
		t.Errorf("the node sent %d copies", copies)
	}
}

func TestMemberPastItsBurstIsHeardOnceAStep(t *testing.T) {
	w := newWorld(t, newChord, 1, 0)
	table, number := newTable(w.nodes[0].Env), uint64(0)
	flood := func() (taken int) {
		for range 100 {
			number++
			r := &Report{Contact: &wire.Contact{Peer: []byte("eager")}, Number: number, Time: table.env.Now().Unix(), Period: 8}
			if _, isNew := table.put(checked{new(Signed), r}); isNew {
				taken++
			}
		}
		return taken
	}
	first := flood()
	w.RunFor(3 * Step)
	if later := flood(); first != reportRate.Burst || later != 3 {
		t.Errorf("it took %d reports at once, and %d three steps later", first, later)
	}
}

type outsider struct {
	overlays.Overlay
	gateway overlays.Node
}

func (o outsider) Table() []overlays.Link { return []overlays.Link{{Node: o.gateway}} }

func TestClientListsMembersOverSeveralPagesAndIsNotOne(t *testing.T) {
	w := newWorld(t, newChord, 70, 4000)
	h := w.Add()
	o := outsider{newChord(h.Env, overlays.PeerID(h.ID)), w.nodes[2].overlay.Self()}
	client := New(h.Env, o, broadcast.NewTree(h.Env, o), Config{})
	var members []Member
	var err error
	w.Do(h, time.Minute, func(t *wire.Task) { members, err = client.Members(t) })
	if err != nil || len(members) != 70 || !w.agree(70) {
		t.Errorf("%d members, %v", len(members), err)
	}
}

func TestBadTagsAreRefused(t *testing.T) {
	many := map[string]string{}
	for i := range maxTags + 1 {
		many[strconv.Itoa(i)] = ""
	}
	for _, pairs := range []map[string]string{
		many, {"": "v"}, {"a=b": "v"}, {"k": "\x1b[2J"}, {"k": "\xff"}, {"k": strings.Repeat("v", maxTagBytes)},
	} {
		if _, err := NewTags(pairs); err == nil {
			t.Errorf("accepted %.20q", pairs)
		}
	}
}
