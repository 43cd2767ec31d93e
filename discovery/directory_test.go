package discovery

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

func newDirectory(t *testing.T) (*Directory, *sim.Network) {
	net := sim.New(sim.Config{Seed: 1})
	t.Cleanup(net.Close)
	return NewDirectory(net.Add().Env), net
}

// adOf returns an unsigned advertisement by a provider that is so many milliseconds from the origin.
func adOf(d *Directory, provider int, serial uint64, left time.Duration) *Ad {
	contact := &wire.Contact{Peer: fmt.Append(nil, "provider ", provider)}
	p, _ := wire.PeerFrom(contact)
	claim := &Claim{Provider: contact, Serial: serial, Scheme: "near", Service: "web", Coordinate: at(float32(provider))}
	return &Ad{Claim: claim, Peer: p, Expires: d.env.Now().Add(left)}
}

func at(x float32) *Coordinate {
	c := &Coordinate{Position: make([]float32, dimensions)}
	c.Position[0] = x
	return c
}

func mustPut(t *testing.T, d *Directory, ad *Ad) {
	t.Helper()
	if err := d.Put(ad); err != nil {
		t.Fatal(err)
	}
}

var web = Query{Scheme: "near", Service: "web"}

func TestServiceThatEveryoneOffersIsBoundedAndTheNearestAreReturned(t *testing.T) {
	d, _ := newDirectory(t)
	for i := range 2 * maxProviders {
		if err := d.Put(adOf(d, i, 1, time.Hour)); errors.Is(err, ErrListFull) != (i >= maxProviders) {
			t.Fatalf("provider %d: %v", i, err)
		}
	}
	mustPut(t, d, adOf(d, 7, 2, time.Hour)) // a renewal needs no room
	q := web
	q.Origin = at(500)
	ads := d.Select(q)
	if d.Len() != maxProviders || len(ads) != maxReturned {
		t.Fatalf("it holds %d and returns %d", d.Len(), len(ads))
	}
	for _, ad := range ads {
		if far := q.Origin.Estimate(ad.Coordinate); far > maxReturned/2*time.Millisecond {
			t.Errorf("it returns a provider %s away", far)
		}
	}
}

func TestFullListDoesNotHideAProviderWithANewAttribute(t *testing.T) {
	d, _ := newDirectory(t)
	with := func(provider int, gpu string) *Ad {
		ad := adOf(d, provider, 1, time.Hour)
		ad.Attrs = map[string]string{"gpu": gpu}
		return ad
	}
	mustPut(t, d, with(0, "old"))
	for i := 1; i < maxProviders; i++ {
		mustPut(t, d, with(i, "none"))
	}
	if err := d.Put(with(maxProviders, "none")); !errors.Is(err, ErrListFull) {
		t.Errorf("one more like the others: %v", err)
	}
	mustPut(t, d, with(maxProviders+1, "new"))
	for _, gpu := range []string{"old", "new"} {
		q := web
		if q.Where = map[string]string{"gpu": gpu}; len(d.Select(q)) != 1 || d.Len() != maxProviders {
			t.Errorf("gpu=%s: %d of %d match", gpu, len(d.Select(q)), d.Len())
		}
	}
}

func TestRefusedAdvertisementDisplacesNobody(t *testing.T) {
	d, _ := newDirectory(t)
	for i := range maxProviders {
		mustPut(t, d, adOf(d, i, 1, time.Hour))
	}
	for i := range maxHeld {
		ad := adOf(d, maxProviders, 1, time.Hour)
		ad.Service = fmt.Sprint("s", i)
		mustPut(t, d, ad)
	}
	ad := adOf(d, maxProviders, 1, time.Hour)
	ad.Attrs = map[string]string{"gpu": "new"}
	if err := d.Put(ad); !errors.Is(err, wire.ErrRefused) || len(d.All(ad.Topic())) != maxProviders {
		t.Errorf("got %v, and %d providers are left", err, len(d.All(ad.Topic())))
	}
}

func TestLateCopyCannotUndoAWithdrawal(t *testing.T) {
	d, net := newDirectory(t)
	offer, withdrawal := adOf(d, 1, 1, time.Hour), adOf(d, 1, 2, time.Second)
	withdrawal.Withdrawn = true
	mustPut(t, d, offer)
	mustPut(t, d, withdrawal)
	net.RunFor(time.Hour / 2)
	if mustPut(t, d, offer); len(d.Select(web)) > 0 {
		t.Error("the offer is back")
	}
	restarted := adOf(d, 1, 1, time.Minute)
	restarted.Provider.Epoch++
	if mustPut(t, d, restarted); len(d.Select(web)) != 1 {
		t.Error("an offer from the provider's next start is ignored")
	}
}

func TestDirectoryBoundsItsMemoryAndFreesItWhenLeasesEnd(t *testing.T) {
	d, net := newDirectory(t)
	claim := make([]byte, maxClaim)
	var err error
	for i := 0; err == nil && i <= maxBytes/maxClaim; i++ {
		ad := adOf(d, i, 1, time.Minute)
		ad.Service, ad.encoded = fmt.Sprint("s", i), claim
		err = d.Put(ad)
	}
	if !errors.Is(err, wire.ErrBusy) {
		t.Fatalf("with %d entries: %v", d.Len(), err)
	}
	net.RunFor(time.Minute + 2*sweepPeriod)
	if d.bytes != 0 || len(d.lists) != 0 || len(d.held) != 0 {
		t.Errorf("%d bytes, %d lists and %d providers are left", d.bytes, len(d.lists), len(d.held))
	}
}
