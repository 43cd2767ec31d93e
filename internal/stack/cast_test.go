package stack

import (
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/broadcast"
	"github.com/waypost/waypost/protocols/status"
)

// castWorld is a network with proximity IDs, on a physical tree.
type castWorld struct {
	*sim.Network
	t      *testing.T
	params *Params
	stacks map[*sim.Host]*Stack
}

func onEachProximityNetwork(t *testing.T, size int, test func(w *castWorld)) {
	const seed = 3
	for _, overlay := range Overlays() {
		for _, rule := range []string{"nearest", "prefix"} {
			t.Run(overlay+"/"+rule, func(t *testing.T) {
				t.Logf("seed %d", seed)
				net := sim.New(sim.Config{Seed: seed, Latency: sim.NewTree(seed, 40), Encode: true})
				defer net.Close()
				w := &castWorld{net, t, &Params{Overlay: overlay, ProximityIds: rule}, map[*sim.Host]*Stack{}}
				for range size {
					w.start(w.Add(), false)
				}
				test(w)
			})
		}
	}
}

func (w *castWorld) start(h *sim.Host, client bool) *Stack {
	config := Config{Status: &status.Config{}, Client: client}
	if h.Index == 0 {
		config.Params = w.params
	} else {
		config.Join = []wire.Peer{w.Hosts()[0].Peer()}
	}
	h.Run(func() { w.stacks[h] = Start(h.Env, config) })
	if !w.RunUntil(3*time.Minute, w.stacks[h].Ready) {
		w.t.Fatalf("host %d is not ready: %s", h.Index, w.stacks[h].Waiting())
	}
	return w.stacks[h]
}

// awaitConnected waits until every running host reaches and lists count members.
func (w *castWorld) awaitConnected(limit time.Duration, count int) {
	w.t.Helper()
	var result broadcast.Result
	var members []status.Member
	lacking := func(h *sim.Host) bool {
		if !h.Up() {
			return false
		}
		w.Do(h, 5*time.Minute, func(t *wire.Task) {
			result, _ = w.stacks[h].Cast.Topics.Send(t, "t", nil)
			members, _ = w.stacks[h].Cast.Status.Members(t)
		})
		return result != broadcast.Result{Reached: count, Complete: true} || len(members) != count
	}
	if !w.Await(limit, 5*time.Second, func() bool { return !slices.ContainsFunc(w.Hosts(), lacking) }) {
		w.t.Fatalf("want %d members, but a node has %+v and lists %d", count, result, len(members))
	}
}

func TestSecondInstanceOutlivesRestartsALeaveAndAPartition(t *testing.T) {
	onEachProximityNetwork(t, 10, func(w *castWorld) {
		w.awaitConnected(10*time.Second, 10)
		for _, h := range w.Hosts()[3:6] {
			h.Restart() // it may come back at another ID
			w.start(h, false)
		}
		w.awaitConnected(30*time.Second, 10)

		leaver := w.Hosts()[9]
		w.Do(leaver, time.Minute, w.stacks[leaver].Leave)
		leaver.Crash()
		w.awaitConnected(10*time.Second, 9)

		w.Blocked = func(a, b *sim.Host) bool { return a.Index%2 != b.Index%2 }
		w.RunFor(time.Minute)
		w.Blocked = nil
		w.awaitConnected(2*time.Minute, 9)
	})
}

type countingListener struct{ heard int }

func (e *countingListener) Hear(broadcast.Message) { e.heard++ }
func (*countingListener) Miss(int)                 {}

func TestClientBroadcastsListensAndListsOnTheSecondInstance(t *testing.T) {
	onEachProximityNetwork(t, 4, func(w *castWorld) {
		w.awaitConnected(10*time.Second, 4)
		h, listener := w.Add(), new(countingListener)
		h.Hide()
		client := w.start(h, true)
		w.Do(h, time.Minute, func(t *wire.Task) {
			if _, err := client.Cast.Topics.Listen(t, "t", listener); err != nil {
				w.t.Error(err)
			}
		})
		w.awaitConnected(0, 4)
		if w.RunFor(time.Second); listener.heard != 5 {
			w.t.Errorf("the client heard %d of 5 messages", listener.heard)
		}
	})
}
