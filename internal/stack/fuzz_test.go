package stack

import (
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/protocols/roster"
	"github.com/waypost/waypost/protocols/status"
	"github.com/waypost/waypost/records"
)

// startFullNodes fills a network with nodes that run every protocol.
func startFullNodes(tb testing.TB, net *sim.Network, overlay string, size int) (stacks []*Stack) {
	for range size {
		h := net.Add()
		config := Config{
			Params: &Params{Overlay: overlay, ProximityIds: "nearest"}, Status: &status.Config{}, Services: &ServicesConfig{},
			Store: store.NewMemory(), Records: gnls.Config{Publisher: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))},
			Roster: &roster.Config{ForgetAfter: time.Hour, Site: fmt.Sprint(h.Index % 2)},
			Mirror: &mirror.Config{History: time.Hour, MaxHistoryBytes: 1 << 20},
		}
		if h.Index%3 == 0 {
			config.Mirror.Store = store.NewMemory()
		}
		if h.Index > 0 {
			config.Join = []wire.Peer{net.Hosts()[0].Peer()}
		}
		h.Run(func() { stacks = append(stacks, Start(h.Env, config)) })
		if !net.RunUntil(time.Minute, stacks[h.Index].Ready) {
			tb.Fatalf("host %d is not ready: %s", h.Index, stacks[h.Index].Waiting())
		}
	}
	return stacks
}

// usualFrames returns a frame of each method and kind that a busy network sends.
func usualFrames(tb testing.TB, overlay string) map[string]wire.Frame {
	net := sim.New(sim.Config{Seed: 1})
	defer net.Close()
	frames := map[string]wire.Frame{}
	net.Sent = func(_, _ *sim.Host, f wire.Frame) { frames[fmt.Sprint(f.Name(), f.Kind)] = f }
	stacks := startFullNodes(tb, net, overlay, 6)
	for i, s := range stacks {
		net.Do(net.Hosts()[i], time.Minute, func(t *wire.Task) {
			ip, _ := records.ParseKey(fmt.Sprint("192.0.2.", i))
			name, _ := records.ParseKey(fmt.Sprint("dns:host", i))
			record, _ := records.Record{Keys: []records.Key{ip, name}}.Normalize()
			// Only the frames matter, and a failure sends some too.
			_, _ = s.Records.Put(t, record)
			_, _ = s.Records.Get(t, "", ip)
			_, _ = s.Records.List(t, gnls.Filter{Pattern: "*"}, func(*wire.Task, []records.Record) error { return nil })
			_, _ = s.Mirror.History(t, "", ip, time.Time{})
			_, _, _ = s.Mirror.Conflicts(t, gnls.Filter{})
			_, _ = s.Mirror.HasBelow(t, "", name)
			_, _ = s.Mirror.Watch(t, gnls.Filter{}, net.Now())
			_, _ = s.Cast.Topics.Send(t, "news", []byte("hello"))
			for _, scheme := range s.Services.Schemes() {
				_ = s.Services.Advertise(t, discovery.Offer{Service: scheme, Addr: "192.0.2.1:1", TTL: time.Minute, Scheme: scheme}, true)
				_, _ = s.Services.Find(t, discovery.Query{Service: scheme, Scheme: scheme})
			}
		})
	}
	net.Do(net.Hosts()[1], time.Minute, stacks[1].Leave)
	net.Hosts()[2].Crash()
	net.RunFor(time.Minute)
	return frames
}

// Every frame goes through its protocol's decoder. A request that passes is then
// served by a node of a new network, as if from a member.
func FuzzNoFrameBringsANodeDown(f *testing.F) {
	kinds, protocols := Overlays(), map[string]*wire.Protocol{}
	for i, overlay := range kinds {
		frames := usualFrames(f, overlay)
		for _, name := range slices.Sorted(maps.Keys(frames)) {
			frame := frames[name]
			protocols[frame.Protocol.Name] = frame.Protocol
			empty := frame
			empty.Body = nil
			for _, frame := range []wire.Frame{frame, empty} {
				data, err := frame.Append(nil)
				if err != nil {
					f.Fatal(err)
				}
				_, prefix := binary.Uvarint(data)
				f.Add(uint8(i), frame.Protocol.Name, data[prefix:])
			}
		}
	}
	f.Fuzz(func(t *testing.T, overlay uint8, name string, data []byte) {
		if protocols[name] == nil {
			return
		}
		frame, err := protocols[name].Decode(data)
		if err != nil || frame.Body == nil || frame.Kind != wire.KindRequest && frame.Kind != wire.KindNotice {
			return
		}
		net := sim.New(sim.Config{Seed: 1})
		defer net.Close()
		startFullNodes(t, net, kinds[int(overlay)%len(kinds)], 2)
		server, member := net.Hosts()[0], net.Hosts()[1]
		net.Inject(member, server, frame)
		net.RunFor(time.Second)
		var reply *Description
		net.Do(member, time.Minute, func(t *wire.Task) { reply, err = describe.Call(t, member.Env, server.Peer(), &wire.Empty{}) })
		if !reply.GetMember() {
			t.Fatalf("after %s, the node says %v, error %v", frame.Name(), reply, err)
		}
	})
}
