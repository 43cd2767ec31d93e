package dns

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
	"github.com/waypost/waypost/records"
)

const (
	phone   = "8.4.1.0.6.4.9.7.0.2.4.4.e164.arpa"
	reverse = "20.2.0.192.in-addr.arpa"
	printer = `{"keys": {"dns": "printer.example.org", "ip": ["192.0.2.20", "2001:db8::20"], "mac": "00:00:5e:00:53:20",
		"gps": "-25.84478,28.15440", "enum": "+442079460148", "sip": "alice@example.org", "imei": "284011234567890"}}`
)

func TestANodeThatHoldsNoCopyTranslatesEveryKey(t *testing.T) {
	network := gatewaytest.Start(t, 4, waypost.Config{})
	network.Put(t, printer)
	reverse6, _ := dns.ReverseAddr("2001:db8::20")
	for key, answers := range map[string]map[string]string{
		"printer.example.org": {
			"printer.example.org A":     "192.0.2.20",
			"PRINTER.Example.org AAAA":  "2001:db8::20",
			"printer.example.org EUI48": "00-00-5e-00-53-20",
			"printer.example.org LOC":   "25 50 41.208 S 28 09 15.840 E 0m 1m 10000m 10m",
		},
		"192.0.2.20":           {reverse + " PTR": "printer.example.org.", reverse + " EUI48": "00-00-5e-00-53-20"},
		"2001:db8::20":         {reverse6 + " PTR": "printer.example.org."},
		"+442079460148":        {phone + " NAPTR": `100 10 "u" "E2U+sip" "!^.*$!sip:alice@example.org!" .`, phone + " A": "192.0.2.20"},
		"00:00:5e:00:53:20":    {"00-00-5E-00-53-20.mac.waypost A": "192.0.2.20"},
		"imei:284011234567890": {"284011234567890.imei.waypost PTR": "printer.example.org."},
	} {
		wantAnswers(t, start(t, Of(network[network.Stranger(t, key)]), Config{}), answers)
	}
}

func TestANameThatOnlyHasNamesBelowItExistsWhereThereIsAMirror(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{Mirror: new(true)})
	network.Put(t, printer, `{"keys": {"dns": "a.far.example.org"}, "scope": "north"}`)
	if _, err := network[0].Conflicts(t.Context(), waypost.Filter{Pattern: "*"}); err != nil { // which waits for the mirror to have both
		t.Fatal(err)
	}
	wantAnswers(t, start(t, Of(network[0]), Config{}), map[string]string{
		"example.org A":                 "NOERROR SOA org.",
		"ample.org A":                   "NXDOMAIN SOA org.",
		"far.example.org A":             "NXDOMAIN SOA example.org.",
		"org.waypost A":                 "NXDOMAIN SOA waypost.",
		"7.0.2.4.4.e164.arpa NAPTR":     "NOERROR SOA 0.2.4.4.e164.arpa.",
		"8.0.2.4.4.e164.arpa NAPTR":     "NXDOMAIN SOA 0.2.4.4.e164.arpa.",
		"printer.example.org A":         "192.0.2.20",
		"below.printer.example.org TXT": "NXDOMAIN SOA printer.example.org.",
	})
}

func TestAMissingNameAndAMissingTypeDifferAndCarryAnSOA(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{})
	network.Put(t, `{"keys": {"dns": "old.example.org", "ip": "192.0.2.9"}}`, `{"keys": {"dns": "far.example.org"}, "scope": "north"}`)
	wantAnswers(t, start(t, Of(network[0]), Config{}), map[string]string{
		"new.example.org A":           "NXDOMAIN SOA example.org.",
		"new.example.org MX":          "NXDOMAIN SOA example.org.",
		"far.example.org A":           "NXDOMAIN SOA example.org.",
		`old\.example.org A`:          "NXDOMAIN SOA org.",
		"*.example.org A":             "NXDOMAIN SOA example.org.",
		"old.example.org AAAA":        "NOERROR SOA example.org.",
		"old.example.org MX":          "NOERROR SOA example.org.",
		"old.example.org PTR":         "NOERROR SOA example.org.",
		"old.example.org ANY":         `"RFC8482" ""`,
		"8.2.0.192.in-addr.arpa PTR":  "NXDOMAIN SOA 2.0.192.in-addr.arpa.",
		"2.0.192.in-addr.arpa PTR":    "NOERROR SOA 0.192.in-addr.arpa.",
		"none.service.waypost SRV":    "NXDOMAIN SOA service.waypost.",
		`no\@name.service.waypost A`:  "NXDOMAIN SOA service.waypost.",
		"service.waypost A":           "NOERROR SOA service.waypost.",
		"mac.waypost A":               "NOERROR SOA waypost.",
		"192-0-2.addr.waypost A":      "NXDOMAIN SOA waypost.",
		"192-0-2-1.addr.waypost AAAA": "NOERROR SOA waypost.",
		". A":                         "NOERROR SOA .",
	})
	wantAnswers(t, start(t, Of(network[0]), Config{Zones: []string{"Example.org.", "2.0.192.in-addr.arpa"}, Scope: "north"}), map[string]string{
		"far.example.org A":     "NOERROR SOA example.org.",
		"old.example.org A":     "NXDOMAIN SOA example.org.",
		"a.b.example.org A":     "NXDOMAIN SOA example.org.",
		"example.org A":         "NOERROR SOA example.org.",
		"example.org SOA":       "ns.waypost. hostmaster.waypost. 1 3600 600 86400 5",
		"example.org NS":        "ns.waypost.",
		"badexample.org A":      "REFUSED",
		phone + " NAPTR":        "REFUSED",
		"web.service.waypost A": "NXDOMAIN SOA service.waypost.",
	})
}

func TestTwoSourcesJoinUpButACallNeverGoesToANeighbour(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{})
	network.Put(t, `{"keys": {"dns": "pbx.example.org", "ip": "192.0.2.20"}}`,
		`{"keys": {"mac": "00:00:5e:00:53:01", "ip": "192.0.2.20", "sip": "bob@example.org"}}`,
		`{"keys": {"enum": "+442079460148", "ip": "192.0.2.20"}}`)
	wantAnswers(t, start(t, Of(network[0]), Config{}), map[string]string{
		"pbx.example.org EUI48": "00-00-5e-00-53-01",
		phone + " NAPTR":        `100 20 "u" "E2U+voice:tel" "!^.*$!tel:+442079460148!" .`,
	})
}

func TestANameWithNoDotIsAlsoFoundBelowWaypost(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{})
	network.Put(t, `{"keys": {"dns": "laptop", "ip": "192.0.2.5"}}`)
	wantAnswers(t, start(t, Of(network[0]), Config{}), map[string]string{
		"laptop A": "192.0.2.5", "laptop.waypost A": "192.0.2.5", "laptop.example.org A": "NXDOMAIN SOA example.org.",
	})
}

func TestUsersTextCannotChangeARule(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{})
	network.Put(t, `{"keys": {"enum": "+442079460148", "sip": ["a!b\\1é@example.org", "`+strings.Repeat("x", 300)+`@example.org"]},
		"attrs": {"uri": "mailto:a\" \u001b@example.org, javascript:alert(1), tel"}}`)
	wantAnswers(t, start(t, Of(network[0]), Config{}), map[string]string{
		phone + " NAPTR": `100 10 "u" "E2U+sip" "!^.*$!sip:a%21b%5C1%C3%A9@example.org!" . | ` +
			`100 20 "u" "E2U+email:mailto" "!^.*$!mailto:a%22%20%1B@example.org!" .`,
	})
}

func TestAServiceOfAnotherNodeHasAddressesAndTargets(t *testing.T) {
	network := gatewaytest.Start(t, 2, waypost.Config{})
	network.Put(t, printer)
	for name, addr := range map[string]string{"web": "https://192.0.2.7/shop", "print": "Printer.example.org:631", "six": "[::1]:22"} {
		if _, err := network[0].Advertise(t.Context(), waypost.Service{Name: name, Addr: addr}); err != nil {
			t.Fatal(err)
		}
	}
	s := start(t, Of(network[1]), Config{})
	wantAnswers(t, s, map[string]string{
		"Web.service.waypost A":    "192.0.2.7",
		"web.service.waypost AAAA": "NOERROR SOA service.waypost.",
		"print.service.waypost A":  "192.0.2.20",
		"six.service.waypost AAAA": "::1",
	})
	for asked, want := range map[string]string{"web": "443 192.0.2.7", "_web._tcp": "443 192.0.2.7", "six": "22 ::1", "print": "631 192.0.2.20"} {
		reply := exchange(t, s, "udp", question(asked+".service.waypost SRV"))
		if len(reply.Answer) != 1 {
			t.Fatalf("%s: %v", asked, reply)
		}
		srv, kind := reply.Answer[0].(*dns.SRV), " A"
		if asked == "six" {
			kind = " AAAA"
		}
		target := gist(exchange(t, s, "udp", question(srv.Target+kind)))
		if got := fmt.Sprint(srv.Port, " ", target); got != want {
			t.Errorf("%s leads to %s, want %s", asked, got, want)
		}
		if extra := gist(&dns.Msg{Answer: reply.Extra}); asked != "print" && extra != target {
			t.Errorf("%s has the additional records %s", asked, extra)
		}
	}
}

func TestPriorityIsNearness(t *testing.T) {
	providers := []waypost.Provider{
		{Addr: "192.0.2.1:80", RTT: 200 * time.Microsecond},
		{Addr: "192.0.2.1:80", RTT: 300 * time.Microsecond},
		{Addr: "192.0.2.2:80", RTT: 900 * time.Microsecond},
		{Addr: "/unix/run/web", RTT: time.Millisecond},
		{Addr: "192.0.2.3:80", RTT: 120 * time.Millisecond},
		{Addr: "192.0.2.4:80", RTT: -1},
	}
	network := scripted{find: func(string) (waypost.Found, error) { return waypost.Found{Providers: providers}, nil }}
	wantAnswers(t, start(t, network, Config{}), map[string]string{
		"web.service.waypost A": "192.0.2.1 | 192.0.2.2 | 192.0.2.3 | 192.0.2.4",
		"web.service.waypost SRV": "0 1 80 192-0-2-1.addr.waypost. | 0 1 80 192-0-2-2.addr.waypost. | " +
			"120 1 80 192-0-2-3.addr.waypost. | 65535 1 80 192-0-2-4.addr.waypost.",
	})
}

func TestWhatTheNetworkCannotTellIsServfail(t *testing.T) {
	network := gatewaytest.Start(t, 1, waypost.Config{})
	s := start(t, Of(network[0]), Config{})
	if err := network[0].Close(); err != nil {
		t.Fatal(err)
	}
	wantAnswers(t, s, map[string]string{"printer.example.org A": "SERVFAIL", "web.service.waypost SRV": "SERVFAIL"})

	partial := scripted{get: func(context.Context, waypost.Query) (waypost.Answer, error) {
		return waypost.Answer{Records: make([]records.Record, 1), Values: []string{"192.0.2.20"}}, nil
	}}
	wantAnswers(t, start(t, partial, Config{}), map[string]string{"printer.example.org A": "192.0.2.20", "printer.example.org AAAA": "SERVFAIL"})
}

func TestNoAnswerOutlivesItsRecord(t *testing.T) {
	ending := scripted{get: func(context.Context, waypost.Query) (waypost.Answer, error) {
		lease := records.Record{Expires: time.Now().Add(3 * time.Second)}
		return waypost.Answer{Records: []records.Record{{}, lease}, Values: []string{"192.0.2.20"}, Complete: true}, nil
	}}
	reply := exchange(t, start(t, ending, Config{}), "udp", question("printer.example.org A"))
	if len(reply.Answer) != 1 || reply.Answer[0].Header().Ttl > 3 {
		t.Errorf("got %v", reply.Answer)
	}
}
