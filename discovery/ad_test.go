package discovery

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

func TestMalformedOffersAreRefusedAndUsualOnesAreNot(t *testing.T) {
	for _, addr := range []string{
		"10.0.0.7:631", "[2001:db8::1]:80", "printer.example.org:631", "tiskárna.example:631",
		"https://example.org/a?b=c", "postgres://db:5432/main", "/ip4/10.0.0.7/udp/4001/quic-v1", "/dns4/example.org/tcp/443",
	} {
		if o, err := (Offer{Service: "_IPP._tcp", Addr: addr}).Normalize(); err != nil || o.Service != "_ipp._tcp" {
			t.Errorf("%s: %+v, %v", addr, o, err)
		}
	}
	const addr = "10.0.0.7:631"
	for _, o := range []Offer{
		{Addr: addr}, {Service: "a b", Addr: addr}, {Service: "-a", Addr: addr}, {Service: "a.", Addr: addr},
		{Service: strings.Repeat("a", maxLabel+1), Addr: addr}, {Service: strings.Repeat("a.", MaxName/2) + "a", Addr: addr},
		{Service: "a"}, {Service: "a", Addr: "10.0.0.7"}, {Service: "a", Addr: "10.0.0.7:0"}, {Service: "a", Addr: "10.0.0.256:80"},
		{Service: "a", Addr: "0.0.0.0:80"}, {Service: "a", Addr: "2001:db8::1:80"}, {Service: "a", Addr: "http://"},
		{Service: "a", Addr: "/ip4/x"}, {Service: "a", Addr: "a\x1b:80"}, {Service: "a", Addr: "http://a/" + strings.Repeat("a", maxAddr)},
		{Service: "a", Addr: addr, TTL: -time.Second}, {Service: "a", Addr: addr, TTL: MinTTL - 1}, {Service: "a", Addr: addr, TTL: MaxTTL + 1},
		{Service: "a", Addr: addr, Attrs: map[string]string{"": "b"}}, {Service: "a", Addr: addr, Attrs: map[string]string{"b": "\xff"}},
		{Service: "a", Addr: addr, Attrs: map[string]string{"b": strings.Repeat("c", maxAttrBytes)}},
	} {
		if _, err := o.Normalize(); !errors.Is(err, errkind.ErrInvalid) {
			t.Errorf("%.200v: got %v", o, err)
		}
	}
}

func TestSignatureDoesNotExcuseAMalformedClaimOrALongerLease(t *testing.T) {
	net := sim.New(sim.Config{Seed: 1})
	defer net.Close()
	h := net.Add()
	reopen := func(change func(*Claim)) (ad *Ad, err error) {
		claim := &Claim{Scheme: "near", Service: "web", Addr: "192.0.2.1:80", TtlMs: 5000}
		change(claim)
		net.Do(h, time.Minute, func(task *wire.Task) {
			if ad, err = Sign(task, h.Env, claim); err == nil {
				listing := ad.Listing(h.Env.Now())
				listing.LeftMs = math.MaxUint32
				ad, err = Open(task, h.Env, listing)
			}
		})
		return ad, err
	}
	if ad, err := reopen(func(*Claim) {}); err != nil || ad.Expires.Sub(h.Env.Now()) > 5*time.Second {
		t.Fatalf("a good claim: %v, %v", ad, err)
	}
	for name, change := range map[string]func(*Claim){
		"upper case":       func(c *Claim) { c.Service = "Web" },
		"control code":     func(c *Claim) { c.Addr = "\x1b[2J:80" },
		"endless lease":    func(c *Claim) { c.TtlMs = math.MaxUint32 },
		"short coordinate": func(c *Claim) { c.Coordinate = &Coordinate{Position: []float32{1}} },
		"NaN":              func(c *Claim) { c.Coordinate = at(float32(math.NaN())) },
		"negative height":  func(c *Claim) { c.Coordinate = at(0); c.Coordinate.Height = -1000 },
		"too long":         func(c *Claim) { c.Attrs = map[string]string{"a": strings.Repeat("b", maxClaim)} },
	} {
		if _, err := reopen(change); !errors.Is(err, wire.ErrRefused) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
