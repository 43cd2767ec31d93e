package mirror_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/signed"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/records"
)

// findAll asks every live node for some devices by both keys, all at once, and returns the longest that one took.
func (w *world) findAll(count int, fresh mirror.Freshness) (slowest time.Duration) {
	w.t.Helper()
	open, began := 0, w.Elapsed()
	for _, n := range w.live() {
		for i := range 2 * count {
			k := []records.Key{mac(i / 2), ip(i / 2)}[i%2]
			open++
			n.Go(func(t *wire.Task) {
				if a, err := n.Mirror.Get(t, "", k, fresh); err != nil || len(a.Records) != 1 {
					w.t.Errorf("node %d gives %+v for %s: %v", n.Index, a, k, err)
				}
				open, slowest = open-1, w.Elapsed()-began
			})
		}
	}
	w.within(limit, "the lookups have ended", func() bool { return open == 0 })
	return slowest
}

func (w *world) list(n *node) (ids []string, complete bool) {
	w.t.Helper()
	complete = call(w, n, func(t *wire.Task) (bool, error) {
		return n.Mirror.List(t, gnls.Filter{Pattern: "10.0.0.0/8"}, func(_ *wire.Task, page []records.Record) error {
			for _, r := range page {
				ids = append(ids, r.ID)
			}
			return nil
		})
	})
	return ids, complete
}

func TestEverySiteFindsEverythingFromTheCutOnAndBeforeItHasJoinedAgain(t *testing.T) {
	onEach(t, "AaaaBbC", func(t *testing.T, w *world) {
		const count = 60
		w.fill(w.nodes[1], 0, count)
		w.awaitMirrors(time.Second, count)
		w.cut()
		if took := w.findAll(count, mirror.Recent); took > 2*time.Second {
			t.Errorf("in the first seconds, a lookup for DNS took %s", took)
		}
		w.findAll(count, mirror.Prompt)
		w.RunFor(time.Minute)
		for _, n := range w.live() {
			if ids, _ := w.list(n); len(ids) != count || len(slices.Compact(slices.Sorted(slices.Values(ids)))) != count {
				t.Errorf("node %d lists %d records", n.Index, len(ids))
			}
		}
		alone := w.nodes[6]
		unsure := 0
		for i := range count {
			if a := w.get(alone, mac(count+i), mirror.Prompt); !a.Complete {
				unsure++
			}
		}
		if unsure == 0 {
			t.Error("a mirror's miss is final")
		}
		w.restart(alone)
		if a := w.get(alone, ip(1), mirror.Prompt); alone.Joined() || len(a.Records) != 1 || a.Complete || a.Via != gnls.ViaMirror {
			t.Errorf("at once after a restart: %+v, joined: %v", a, alone.Joined())
		}
		w.RunFor(time.Minute)
		w.findAll(count, mirror.Prompt)
	})
}

func TestGetAsksTheOwnerAndDNSAsksAMirrorOnlyWhileItIsUpToDate(t *testing.T) {
	onEach(t, "AaaB", func(t *testing.T, w *world) {
		n, far := w.nodes[0], w.nodes[3]
		w.put(n, device(1, 1, "old"))
		w.awaitMirrors(time.Second, 1)
		if a := w.get(n, ip(1), mirror.Recent); a.Via != gnls.ViaMirror || !a.Complete {
			t.Errorf("for DNS: %+v", a)
		}
		// From here on the feed is lost, and so is every try to make up for it.
		w.Sent = func(_, _ *sim.Host, f wire.Frame) {
			if w.Loss = 0; f.Name() == "broadcast.message" || strings.HasPrefix(f.Name(), "mirror.") {
				w.Loss = 1
			}
		}
		shows := func(n *node, fresh mirror.Freshness) string { return w.get(n, ip(1), fresh).Records[0].Attrs["room"] }
		w.put(n, device(1, 1, "new"))
		if shows(n, mirror.Recent) != "new" {
			t.Error("a node's mirror hides its own write")
		}
		w.RunFor(20 * time.Second)
		if state, _ := far.Mirror.State(); state.Records != 1 || shows(far, mirror.Recent) != "new" {
			t.Errorf("a mirror that has been told that it is behind still answers: %+v", state)
		}
		if a := w.get(n, ip(1), mirror.Prompt); a.Via != gnls.ViaOwner {
			t.Errorf("get does not ask the owner: %+v", a)
		}
	})
}

func TestNothingIsSentWithoutAMirrorOrAWatcher(t *testing.T) {
	w := newWorld(t, 1, "chord")
	w.grow("aaabbc")
	frames := 0
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if f.Name() == "broadcast.message" || strings.HasPrefix(f.Name(), "mirror.") {
			frames++
		}
	}
	cost := func() int {
		frames = 0
		w.fill(w.nodes[0], 0, 20)
		w.RunFor(time.Minute)
		return frames
	}
	if frames := cost(); frames != 0 {
		t.Errorf("the feed took %d frames for nobody", frames)
	}
	watcher := w.watch(w.nodes[3], gnls.Filter{}, time.Time{})
	if cost() == 0 {
		t.Error("nothing is sent for a watcher")
	}
	watcher.close()
	w.RunFor(time.Minute)
	if frames := cost(); frames != 0 || w.scratch != 0 {
		t.Errorf("after the watcher has gone, the feed took %d frames, and %d mirrors are left", frames, w.scratch)
	}
}

func TestWriteDoesNotWaitForAMirrorWhoseDiskHasFailed(t *testing.T) {
	w := newWorld(t, 1, "pastry")
	w.grow("aab")
	file := w.NewFile()
	n := w.nodes[0]
	n.mirror, _ = store.OpenLog(file, nil)
	w.restart(n)
	w.awaitMirrors(time.Minute, 0)
	file.Full = true
	w.fill(n, 0, 2000)
	w.RunFor(time.Second)
	if h := n.Health(); len(h.Failing) != 1 || !strings.Contains(h.Failing[0], "mirror") {
		t.Errorf("its health is %+v", h)
	}
	file.Full = false
	w.awaitMirrors(healTime, 2000)
}

func TestMirrorsCatchUpThroughLossAndAlsoOnAClient(t *testing.T) {
	onEach(t, "Aaab", func(t *testing.T, w *world) {
		w.fill(w.nodes[1], 0, 300)
		client := w.add("B", true)
		w.awaitMirrors(healTime, 300)
		w.put(w.nodes[2], device(300, 300, ""))
		w.awaitMirrors(time.Second, 301)
		w.Loss = 0.05
		w.fill(w.nodes[2], 301, 400)
		client.Crash()
		w.remove(w.nodes[1], 7)
		w.Loss = 0
		w.restart(client)
		w.awaitMirrors(healTime, 399)
		if a := w.get(client, ip(8), mirror.Recent); a.Via != gnls.ViaMirror {
			t.Errorf("the client's answer is %+v", a)
		}
	})
}

func TestMirrorThatWasAwayFetchesOnlyWhatHasChanged(t *testing.T) {
	w := newWorld(t, 1, "chord")
	w.grow("a")
	const count = 10_000 // more than a reply lists
	w.fill(w.nodes[0], 0, count)
	n := w.add("B", true)
	w.awaitMirrors(healTime, count)
	n.Crash()
	for i := range 10 {
		w.put(w.nodes[0], device(i*999, count+i, "moved"))
	}
	bytes := 0
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		data, _ := f.Append(nil)
		bytes += len(data)
	}
	w.restart(n)
	w.awaitMirrors(healTime, count)
	if a := w.get(n, ip(count+9), mirror.Recent); len(a.Records) != 1 || a.Via != gnls.ViaMirror || bytes > 64<<10 {
		t.Errorf("after %d bytes it gives %+v", bytes, a)
	}
}

func TestMirrorRestoresWhatEveryReplicaHasLost(t *testing.T) {
	for name, lose := range map[string]func(*world, []*node){
		"forgotten": func(w *world, lost []*node) {
			var ids []peer.ID
			for _, n := range lost {
				n.Crash()
				ids = append(ids, n.ID)
			}
			w.RunFor(time.Minute)
			call(w, w.nodes[1], func(t *wire.Task) (bool, error) { return true, w.nodes[1].Roster.Forget(t, ids) })
		},
		"back with empty disks": func(w *world, lost []*node) {
			for _, n := range lost {
				n.store = store.NewMemory()
			}
			w.restart(lost...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			withSeeds(t, 3, "Aaaaaaaaa", func(t *testing.T, w *world) {
				const count = 60
				w.fill(w.nodes[1], 0, count)
				w.awaitMirrors(time.Second, count)
				lose(w, w.nodes[2:])
				// Only an owner's answer is complete. They are asked from the first moment on, so that none may deny a record meanwhile.
				for end, sure := w.Elapsed()+limit, 0; sure < count; {
					sure = 0
					call(w, w.nodes[1], func(task *wire.Task) (bool, error) {
						task.All(count, func(task *wire.Task, i int) {
							switch a, _ := w.nodes[1].Mirror.Get(task, "", ip(i), mirror.Latest); {
							case a.Complete && len(a.Records) == 1:
								sure++
							case a.Complete:
								t.Errorf("%s is denied", ip(i))
							}
						})
						return true, nil
					})
					if w.RunFor(50 * time.Millisecond); t.Failed() || w.Elapsed() > end {
						t.Fatalf("the owners have %d records", sure)
					}
				}
			})
		})
	}
}

func TestClientsMirrorHandsInWhatTheNetworkHasLost(t *testing.T) {
	w := newWorld(t, 1, "can")
	w.grow("a")
	w.fill(w.nodes[0], 0, 20)
	w.add("A", true)
	w.nodes[0].store = store.NewMemory()
	w.restart(w.nodes[0])
	w.within(time.Minute, "the records are back", func() bool { return w.nodes[0].Records != nil && w.nodes[0].Records.Copies() == 40 })
}

func TestForgedVersionNeverEntersAMirror(t *testing.T) {
	w := newWorld(t, 1, "pastry")
	w.grow("aA")
	hostile := w.nodes[0]
	forge := func(i int, change func(*signed.Envelope), ahead time.Duration) signed.Record {
		r, _ := device(i, i, "forged").Normalize()
		r.Version = uint64(w.Now().Add(ahead).UnixMicro())
		sealed, err := signed.Sign(publisher, hostile.ID, r)
		if err != nil {
			t.Fatal(err)
		}
		change(sealed.Envelope)
		return sealed
	}
	for i := range 40 {
		forged := []signed.Record{
			forge(i, func(e *signed.Envelope) { e.Signature[40] ^= 1 }, 0),
			forge(i, func(e *signed.Envelope) { e.Attrs = nil }, 0),
			forge(i, func(e *signed.Envelope) { e.Attrs[len(e.Attrs)-1] ^= 1 }, 0),
			forge(i, func(*signed.Envelope) {}, 100*time.Hour),
		}[i%4]
		call(w, hostile, func(t *wire.Task) (bool, error) {
			if hostile.Mirror.Feed(forged); i%4 == 2 {
				return true, nil // the home could not read it back
			}
			return true, hostile.Mirror.Plant(t, forged)
		})
	}
	// The same ways do carry a genuine one.
	hostile.Run(func() { hostile.Mirror.Feed(forge(40, func(*signed.Envelope) {}, 0)) })
	w.add("A", true)
	w.RunFor(time.Minute)
	w.awaitMirrors(healTime, 1)
}
