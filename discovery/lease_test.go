package discovery_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack/servicetest"
	"github.com/waypost/waypost/internal/wire"
)

func TestHealthHidesAnOfferAndItsCheckNeverLeavesTheNode(t *testing.T) {
	const check = "http://192.0.2.1/private-health"
	w := servicetest.New(t, servicetest.Config{Size: 6})
	w.Sent = func(_, _ *sim.Host, f wire.Frame) {
		if data, _ := f.Append(nil); bytes.Contains(data, []byte("private-health")) {
			t.Errorf("%s carries the check", f.Name())
		}
	}
	provider, q := w.Any(), discovery.Query{Service: "web"}
	report := func(check string, healthy bool) {
		provider.Run(func() { provider.Services.SetHealthy("web", check, healthy) })
		w.RunFor(time.Second)
	}
	w.Must(w.Offer(provider, discovery.Offer{Service: "web", Check: check}))
	report("an earlier offer's check", false)
	w.Expect(q, provider)
	report(check, false)
	w.Expect(q)
	report(check, true)
	w.Expect(q, provider)

	provider.Crash()
	w.RunFor(2 * discovery.DefaultTTL)
	w.Restart(provider)
	w.RunFor(5 * time.Second)
	w.Expect(q) // until it has been checked again
	report(check, true)
	w.Expect(q, provider)
}

func TestOfferMadeOnceEndsWithItsLease(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Size: 4})
	provider, q := w.Any(), discovery.Query{Service: "chat"}
	w.Must(w.Offer(provider, discovery.Offer{Service: "chat", TTL: 10 * time.Second, Once: true}))
	w.RunFor(8 * time.Second)
	w.Expect(q, provider)
	w.RunFor(3 * time.Second)
	w.Expect(q)
	if offers := provider.Services.Offers(); len(offers) > 0 {
		t.Errorf("it still counts against the quota: %v", offers)
	}
}

func TestOfferMadeOnceKeepsItsLeaseWhenTheNextFails(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Config: sim.Config{Seed: 1, Encode: true}, Size: 4})
	provider, o := w.Any(w.Holders("chat", 0)...), discovery.Offer{Service: "chat", Once: true}
	w.Must(w.Offer(provider, o))
	w.Delivered = func(_, _ *sim.Host, f wire.Frame) {
		if l, ok := f.Body.(*discovery.Listing); ok {
			l.Signature = nil
		}
	}
	if err := w.Offer(provider, o); !errors.Is(err, wire.ErrRefused) {
		t.Fatalf("got %v", err)
	}
	w.RunFor(discovery.DefaultTTL / 2)
	w.Expect(discovery.Query{Service: "chat"}, provider)
	if w.RunFor(discovery.DefaultTTL); len(provider.Services.Offers()) > 0 {
		t.Error("the offer outlives its lease")
	}
}

func TestChangingTheSchemeEndsTheOfferUnderTheOldOne(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Size: 6})
	provider := w.Any()
	w.Must(w.Offer(provider, discovery.Offer{Service: "db"}))
	w.Must(w.Offer(provider, discovery.Offer{Service: "db", Scheme: "cpass"}))
	w.Expect(discovery.Query{Service: "db", Raw: true})
	w.Expect(discovery.Query{Service: "db", Scheme: "cpass"}, provider)
}

func TestProviderPastItsQuotaIsToldAndKeepsWhatItHas(t *testing.T) {
	w := servicetest.New(t, servicetest.Config{Size: 2})
	provider := w.Any()
	for i := range discovery.MaxOffers {
		w.Must(w.Offer(provider, discovery.Offer{Service: fmt.Sprint("s", i)}))
	}
	if err := w.Offer(provider, discovery.Offer{Service: "more"}); !errors.Is(err, errkind.ErrInvalid) || !strings.Contains(err.Error(), "quota") {
		t.Errorf("got %v", err)
	}
	w.Expect(discovery.Query{Service: "more"})
	w.Expect(discovery.Query{Service: "s0"}, provider)
	w.Must(w.Offer(provider, discovery.Offer{Service: "s0", Addr: "192.0.2.2:80"}))
	w.Must(w.Withdraw(provider, "s1"))
	w.Must(w.Offer(provider, discovery.Offer{Service: "more"}))
}

func TestDirectoryEnforcesTheQuotaOnAProviderThatDoesNot(t *testing.T) {
	var owner *discovery.OwnerDirectory
	w := servicetest.New(t, servicetest.Config{Size: 2})
	provider := w.Any()
	provider.Run(func() { // in place of the node's own, and with no directory of its own to fill
		owner = discovery.NewOwnerDirectory(provider.Env, provider.Overlay, discovery.NewDirectory(provider.Env), false)
	})
	taken := 0
	err := w.Try(provider, func(task *wire.Task) error {
		for i := 0; taken <= 4*discovery.MaxOffers; i++ {
			service := fmt.Sprint("s", i)
			if provider.Overlay.Shards(0)[0].Range.Contains(discovery.Key(service)) {
				continue
			}
			ad, err := discovery.Sign(task, provider.Env, &discovery.Claim{Scheme: "near", Service: service, Addr: servicetest.Addr, TtlMs: 3_600_000})
			if err == nil {
				err = owner.Deposit(task, ad)
			}
			if err != nil {
				return err
			}
			taken++
		}
		return nil
	})
	if !errors.Is(err, wire.ErrRefused) || !strings.Contains(err.Error(), "quota") || taken < discovery.MaxOffers {
		t.Errorf("after %d advertisements: %v", taken, err)
	}
}
