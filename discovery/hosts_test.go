package discovery_test

import (
	"testing"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/p2p/p2ptest"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/stack/servicetest"
	"github.com/waypost/waypost/internal/wire"
)

func TestRealHostsFindAServiceThroughTheDeathOfItsOwnerUntilItIsWithdrawn(t *testing.T) {
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) {
			t.Parallel()
			hosts := p2ptest.Start(t, 5)
			stacks := make([]*stack.Stack, len(hosts))
			for i, h := range hosts {
				config := stack.Config{Params: &stack.Params{Overlay: overlay}, Services: &stack.ServicesConfig{}}
				if i > 0 {
					config.Join = []wire.Peer{hosts[0].Self()}
				}
				h.Run(func(env *wire.Env) { stacks[i] = stack.Start(env, config) })
				h.Await("the node to join", stacks[i].Ready)
			}
			do := func(i int, body func(*wire.Task, *discovery.Services) error) {
				t.Helper()
				if err := hosts[i].Do(func(task *wire.Task) error { return body(task, stacks[i].Services) }); err != nil {
					t.Fatalf("node %d: %v", i, err)
				}
			}
			// One name serves all the schemes, each from a provider of its own, so all have one owner.
			const service = "print"
			var owner wire.Peer
			do(0, func(task *wire.Task, _ *discovery.Services) error {
				loc, err := stacks[0].Overlay.Router().Locate(task, discovery.Key(service), 0)
				owner = loc.Owner.Peer
				return err
			})
			for i, h := range hosts {
				if last := len(hosts) - 1; h.Self().ID == owner.ID {
					hosts[i], hosts[last], stacks[i], stacks[last] = hosts[last], hosts[i], stacks[last], stacks[i]
					break
				}
			}
			schemes := schemesOn(overlay)
			expect := func(offered bool) {
				t.Helper()
				for provider, scheme := range schemes {
					for i := range hosts {
						do(i, func(task *wire.Task, s *discovery.Services) error {
							answer, err := s.Find(task, discovery.Query{Service: service, Scheme: scheme})
							found := len(answer.Providers) == 1 && answer.Providers[0].Peer.ID == hosts[provider].Self().ID
							if offered && !found || !offered && len(answer.Providers) > 0 {
								t.Errorf("%s on node %d: offered is %t, found %v", scheme, i, offered, answer.Providers)
							}
							return err
						})
					}
				}
			}
			for provider, scheme := range schemes {
				do(provider, func(task *wire.Task, s *discovery.Services) error {
					return s.Advertise(task, discovery.Offer{Service: service, Addr: servicetest.Addr, Scheme: scheme, TTL: discovery.MaxTTL}, true)
				})
			}
			expect(true)
			if err := hosts[len(hosts)-1].Close(); err != nil {
				t.Fatal(err)
			}
			hosts = hosts[:len(hosts)-1]
			expect(true)
			for provider := range schemes {
				do(provider, func(task *wire.Task, s *discovery.Services) error { return s.Withdraw(task, service) })
			}
			expect(false)
		})
	}
}
