package stack_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// lan is a world whose nodes start knowing little or nothing of each other.
type lan struct {
	*sim.Network
	stacks []*stack.Stack
}

func newLAN(t *testing.T) *lan {
	l := &lan{Network: sim.New(sim.Config{Seed: 1})}
	t.Cleanup(l.Close)
	return l
}

func (l *lan) start(config stack.Config) (s *stack.Stack, h *sim.Host) {
	h = l.Add()
	h.Run(func() { s = stack.Start(h.Env, config) })
	l.stacks = append(l.stacks, s)
	return s, h
}

func (l *lan) introduceAll() {
	for i, h := range l.Hosts() {
		for _, other := range l.Hosts() {
			if other != h {
				h.Run(func() { l.stacks[i].Meet(other.Peer()) })
			}
		}
	}
}

// owned returns the sum of the nodes' shares of the keys: 1 for each overlay.
func (l *lan) owned() (sum float64) {
	for _, s := range l.stacks {
		if s.Joined() {
			for _, shard := range s.Overlay.Shards(0) {
				sum += shard.Range.Share()
			}
		}
	}
	return sum
}

func (l *lan) isOneNetwork() bool {
	for _, s := range l.stacks {
		if !s.Ready() {
			return false
		}
	}
	return l.owned() > 0.999 && l.owned() < 1.001
}

func TestNodesThatMeetFormOneNetwork(t *testing.T) {
	for name, apart := range map[string]time.Duration{"as they start": 0, "after each has started its own": time.Minute} {
		t.Run(name, func(t *testing.T) {
			l := newLAN(t)
			for range 6 {
				l.start(stack.Config{Listening: true})
			}
			l.RunFor(apart)
			l.introduceAll()
			if !l.Await(15*time.Second+2*apart, time.Second, l.isOneNetwork) {
				t.Fatalf("they own the keys %.2f times over", l.owned())
			}
		})
	}
}

func TestANodeWaitsForItsNameToResolveAndItsPeerToComeUpAndSaysSo(t *testing.T) {
	l := newLAN(t)
	var found []wire.Peer
	s, _ := l.start(stack.Config{Find: func(*wire.Task) ([]wire.Peer, error) {
		if found == nil {
			return nil, errors.New("no such name")
		}
		return found, nil
	}})
	if l.RunFor(time.Minute); !strings.Contains(s.Waiting(), "no such name") {
		t.Fatalf("with no name: %q", s.Waiting())
	}
	_, seed := l.start(stack.Config{})
	found, l.Loss = []wire.Peer{seed.Peer()}, 1
	if l.RunFor(time.Minute); !strings.Contains(s.Waiting(), "unreachable") {
		t.Fatalf("with the peer down: %q", s.Waiting())
	}
	if l.Loss = 0; !l.Await(30*time.Second, time.Second, l.isOneNetwork) {
		t.Fatal(s.Waiting())
	}
}

type firewall struct{ hidden bool }

func (*firewall) Undialable(*wire.Task, wire.Peer) (string, error) { return "a firewall", nil }

func (f *firewall) Hide() { f.hidden = true }

func TestANodeThatCannotBeDialledJoinsAsAClientAndNeverStartsANetwork(t *testing.T) {
	l, reach := newLAN(t), new(firewall)
	_, seed := l.start(stack.Config{})
	s, _ := l.start(stack.Config{Join: []wire.Peer{seed.Peer()}, Reach: reach})
	if !l.Await(time.Minute, time.Second, l.isOneNetwork) || s.Client() != "a firewall" || !reach.hidden ||
		len(s.Overlay.Shards(0)) != 0 || s.Overlay.Table()[0].Role != overlays.Gateway {
		t.Fatalf("waiting %q, client %q, hidden %v", s.Waiting(), s.Client(), reach.hidden)
	}
	seed.Crash()
	alone, _ := l.start(stack.Config{Client: true})
	returning, _ := l.start(stack.Config{Client: true, Returning: true, Join: []wire.Peer{seed.Peer()}})
	if l.RunFor(time.Minute); s.Ready() || returning.Ready() || !errors.Is(alone.Err(), errkind.ErrInvalid) {
		t.Fatalf("with no member: %q, %q, %v", s.Waiting(), returning.Waiting(), alone.Err())
	}
}
