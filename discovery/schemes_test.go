package discovery_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/stack/servicetest"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays/overlaytest"
)

func schemesOn(overlay string) []string {
	if overlay == "can" {
		return []string{"near"}
	}
	return []string{"near", "cpass", "pass"}
}

// eachScheme runs a test on a new network for each overlay, scheme and seed. The
// offer and the query are for one service under that scheme.
func eachScheme(t *testing.T, size int, test func(*testing.T, *servicetest.World, discovery.Offer, discovery.Query)) {
	for _, overlay := range stack.Overlays() {
		for _, scheme := range schemesOn(overlay) {
			t.Run(overlay+"/"+scheme, func(t *testing.T) {
				overlaytest.Seeds(t, 2, func(t *testing.T, seed uint64) {
					w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: seed, Encode: seed%2 == 1}, Overlay: overlay, Size: size})
					service := fmt.Sprint("print-", seed)
					test(t, w, discovery.Offer{Service: service, Scheme: scheme, TTL: time.Hour}, discovery.Query{Service: service, Scheme: scheme})
				})
			})
		}
	}
}

func TestServiceIsFoundEverywhereOnceAdvertisedAndNowhereOnceWithdrawn(t *testing.T) {
	for _, size := range []int{1, 2, 24} {
		t.Run(fmt.Sprint("nodes=", size), func(t *testing.T) {
			eachScheme(t, size, func(_ *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
				provider := w.Any()
				w.Expect(q)
				w.Must(w.Offer(provider, o))
				w.Expect(q, provider)
				w.Must(w.Withdraw(provider, o.Service))
				w.Expect(q)
			})
		})
	}
}

func TestLeaseIsRenewedWhileItsProviderLivesAndEndsWithinItsTTL(t *testing.T) {
	eachScheme(t, 8, func(_ *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		provider := w.Any()
		provider.Skew = -time.Hour // leases compare no clocks
		w.Restart(provider)
		o.TTL, q.Raw = 6*time.Second, true // no probe, so only the lease can end it
		w.Must(w.Offer(provider, o))
		w.RunFor(5 * o.TTL)
		w.Expect(q, provider)
		provider.Crash()
		w.RunFor(o.TTL + time.Second/2) // each copy's lease began one delivery later
		w.Expect(q)
	})
}

func TestOfferOutlivesARestartAndItsWithdrawalDoesToo(t *testing.T) {
	eachScheme(t, 8, func(_ *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		provider := w.Any()
		o.TTL = 10 * time.Second
		w.Must(w.Offer(provider, o))
		provider.Crash()
		w.RunFor(2 * o.TTL)
		w.Restart(provider)
		w.RunFor(3 * time.Second)
		w.Expect(q, provider)
		w.Must(w.Withdraw(provider, o.Service))
		w.Restart(provider)
		w.RunFor(3 * time.Second)
		w.Expect(q)
	})
}

func TestListFollowsItsKeyWithoutARenewal(t *testing.T) {
	eachScheme(t, 2, func(t *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		provider := w.Any()
		w.Must(w.Offer(provider, o))
		renewals := 0
		w.Sent = func(from, _ *sim.Host, f wire.Frame) {
			if f.Name() == "near.publish" || f.Name() == "owner.deposit" {
				renewals++
			}
		}
		for range 16 {
			w.Join()
			w.Expect(q, provider)
		}
		for range 5 { // more than there are copies
			w.RunFor(10 * time.Second)
			holders := w.Holders(o.Service, 1)
			if holders[0] == provider {
				holders = holders[1:]
			}
			holders[0].Crash()
			w.Expect(q, provider)
		}
		if renewals > 0 {
			t.Errorf("a renewal came within %s, so this shows nothing", w.Elapsed())
		}
	})
}

func TestOwnerThatRestartsGetsItsListBack(t *testing.T) {
	eachScheme(t, 6, func(_ *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		owner := w.Holders(o.Service, 0)[0]
		provider := w.Any(owner)
		w.Must(w.Offer(provider, o))
		w.Restart(owner)
		w.Expect(q, provider)
	})
}

func TestAttributesChooseAmongProvidersAndFollowAChange(t *testing.T) {
	eachScheme(t, 16, func(_ *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		nodes := w.Live()
		offer := func(n *servicetest.Node, ink, paper string) {
			o.Attrs = map[string]string{"ink": ink, "paper": paper}
			w.Must(w.Offer(n, o))
		}
		offer(nodes[1], "black", "a3")
		offer(nodes[2], "colour", "a4")
		offer(nodes[3], "colour", "a3")
		q.Where = map[string]string{"ink": "colour", "paper": "a3"}
		w.Expect(q, nodes[3])
		offer(nodes[3], "black", "a3")
		w.Expect(q)
	})
}

func TestClientCanProvideAndFind(t *testing.T) {
	eachScheme(t, 6, func(_ *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		provider := w.JoinAsClient()
		w.JoinAsClient()
		w.Must(w.Offer(provider, o))
		w.Expect(q, provider)
		w.Must(w.Withdraw(provider, o.Service))
		w.Expect(q)
	})
}

func TestProviderThatLeavesIsGoneAtOnce(t *testing.T) {
	eachScheme(t, 8, func(_ *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		provider := w.Any()
		w.Must(w.Offer(provider, o))
		w.Must(w.Try(provider, func(t *wire.Task) error { provider.Leave(t); return nil }))
		provider.Crash()
		q.Raw = true
		w.Expect(q)
	})
}

func TestProviderThatIsSlowToAnswerIsListedUnconfirmed(t *testing.T) {
	eachScheme(t, 4, func(t *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		provider := w.Any()
		w.Must(w.Offer(provider, o))
		w.Stall(provider, 10*time.Second)
		if found := w.Find(w.Any(provider), q).Providers; len(found) != 1 || found[0].Confirmed {
			t.Errorf("found %v", found)
		}
	})
}

func TestCopyThatMissedAWithdrawalIsNotListedThoughItsProviderIsSlow(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: 1}, Size: 4})
	provider, q := w.Any(), discovery.Query{Service: "print", Scheme: "cpass"}
	asker := w.Any(provider, w.Holders(q.Service, 0)[0])
	w.Must(w.Offer(provider, discovery.Offer{Service: q.Service, Scheme: q.Scheme}))
	stale := w.Find(asker, q).Providers[0].Ad
	w.Must(w.Withdraw(provider, q.Service))
	asker.Run(func() {
		asker.Services.Directory.Clear()
		w.Must(asker.Services.Directory.Put(stale))
	})
	w.Stall(provider, 10*time.Second)
	if found := w.Find(asker, q).Providers; len(found) > 0 {
		t.Errorf("found %v", found)
	}
}

// alter returns a listing for another address, under the signature of the true one.
func alter(t *testing.T, l *discovery.Listing) *discovery.Listing {
	var claim discovery.Claim
	if err := proto.Unmarshal(l.Claim, &claim); err != nil {
		t.Fatal(err)
	}
	claim.Addr, claim.Serial = "192.0.2.66:80", claim.Serial+1
	encoded, err := proto.Marshal(&claim)
	if err != nil {
		t.Fatal(err)
	}
	return &discovery.Listing{Claim: encoded, Signature: l.Signature, LeftMs: l.LeftMs}
}

func TestDirectoryCannotForgeAList(t *testing.T) {
	eachScheme(t, 24, func(t *testing.T, w *servicetest.World, o discovery.Offer, q discovery.Query) {
		provider, bystander := w.Live()[0], w.Live()[1]
		w.Must(w.Offer(provider, o))
		var impersonated *discovery.Listing // signed by one node in another's name
		w.Must(w.Try(provider, func(task *wire.Task) error {
			claim := &discovery.Claim{Provider: bystander.Peer().Contact(), Scheme: o.Scheme, Service: o.Service, Addr: servicetest.Addr, TtlMs: 60_000}
			encoded, err := proto.Marshal(claim)
			impersonated = &discovery.Listing{Claim: encoded, Signature: provider.Env.Sign(append([]byte("waypost-advert:"), encoded...)), LeftMs: 60_000}
			return err
		}))
		lies := 0
		w.Delivered = func(_, _ *sim.Host, f wire.Frame) {
			if found, ok := f.Body.(*discovery.Found); ok && len(found.Listings) > 0 {
				found.Listings = append(found.Listings, alter(t, found.Listings[0]), impersonated, &discovery.Listing{Claim: []byte{0xff}})
				lies++
			}
		}
		q.Raw = true // so that no probe hides a lie
		w.Expect(q, provider)
		for _, n := range w.Live() {
			if addr := w.Find(n, q).Providers[0].Addr; addr != servicetest.Addr {
				t.Fatalf("node %d believes the address %s", n.Index, addr)
			}
		}
		if lies == 0 {
			t.Error("no list was forged, so this shows nothing")
		}
	})
}

func TestAdvertisementAlteredOnTheWayIsRefused(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: 1, Encode: true}, Size: 4})
	owner := w.Holders("print", 0)[0]
	w.Delivered = func(_, _ *sim.Host, f wire.Frame) {
		if l, ok := f.Body.(*discovery.Listing); ok {
			l.Claim = alter(t, l).Claim
		}
	}
	err := w.Offer(w.Any(owner), discovery.Offer{Service: "print"})
	if !errors.Is(err, wire.ErrRefused) || !strings.Contains(err.Error(), "did not sign") || owner.Holds("near", "print") {
		t.Errorf("got %v; the owner holds it: %t", err, owner.Holds("near", "print"))
	}
	w.Expect(discovery.Query{Service: "print"})
}

func TestSchemeThatTheOverlayCannotRunNamesThoseThatItCan(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Overlay: "can", Size: 1})
	err := w.Offer(w.Any(), discovery.Offer{Service: "print", Scheme: "cpass"})
	if !errors.Is(err, errkind.ErrInvalid) || !strings.Contains(err.Error(), "use near") || strings.Count(err.Error(), "pass") != 1 {
		t.Errorf("got %v", err)
	}
}
