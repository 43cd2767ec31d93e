package records

import (
	"errors"
	"strings"
	"testing"
)

// spellings lists, for each canonical key, other ways to write it.
var spellings = map[string][]string{
	"ip:10.10.10.10": {"IP:10.10.10.10", "10.10.10.10", " 10.10.10.10/24 ", "::ffff:10.10.10.10", "::FFFF:A0A:A0A", "10.10.10.10.in-addr.arpa."},
	"ip:192.0.2.1":   {"1.2.0.192.IN-ADDR.ARPA", "ip:1.2.0.192.in-addr.arpa"},
	"ip:2001:db8::1": {"2001:DB8:0:0:0:0:0:1", "2001:0db8::0001/64", "[2001:db8::1]", "1.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.8.B.d.0.1.0.0.2.ip6.arpa"},
	"ip:fe80::1":     {"fe80::1%eth0"},
	"mac:00:c0:9f:59:7c:4b": {
		"MAC:00-C0-9F-59-7C-4B", "00-C0-9F-59-7C-4B", "00c0.9f59.7c4b", "00C09F597C4B", "0:c0:9f:59:7c:4b",
		"00c09f-597c4b", "00c0-9f59-7c4b", "00 c0 9f 59 7c 4b",
	},
	"mac:00:11:22:33:44:55":   {"mac:001122334455", "0011.2233.4455", "00-11-22-33-44-55"},
	"dns:cs.felk.cvut.cz":     {"DNS: CS.FELK.CVUT.CZ", "CS.FELK.CVUT.CZ", "cs.felk.cvut.cz."},
	"dns:xn--bcher-kva.test":  {"Bücher.test", "bu\u0308cher.test.", "XN--BCHER-KVA.test"},
	"dns:_gateway":            {"_Gateway"},
	"dns:n1e2":                {"N1E2"},
	"enum:+442079460148":      {"ENUM:8.4.1.0.6.4.9.7.0.2.4.4.e164.arpa", "8.4.1.0.6.4.9.7.0.2.4.4.e164.arpa.", "tel:+44-20-7946-0148", "+44 20 7946 0148", "+44 (0)20 7946 0148", "+44.20.7946.0148", "enum:0044 20 7946 0148", "enum:442079460148", "enum:tel:+442079460148"},
	"imei:284011234567890":    {"GSM:284011234567890", "284011234567890", "28-401123-456789-0", "28 401123 456789 0"},
	"gps:-25.84478,28.15440":  {"GPS: S25d50.687mE028d09.264m", "S25d50.687mE028d09.264m", "-25.84478,28.1544", "-25.84478 28.1544", "geo:-25.84478,28.15440,1400;u=5", `25°50'41.22"S 28°09'15.84"E`, "25°50′41.22″S, 28°9′15.84″E", "S 25 50.687 E 28 9.264", "28.1544E 25.84478S", `-25°50'41.22", 28°9'15.84"`, "25d50m41.22sS 28d9m15.84sE", "S25d50m41.22sE28d9m15.84s"},
	"gps:0.00000,180.00000":   {"-0.000001,-180"},
	"sip:Alice@example.org":   {"Alice@EXAMPLE.org", "sips:Alice@example.org.", "SIP:Alice@example.org;transport=tcp", "<sip:Alice@example.org>"},
	"sip:1@[2001:db8::1]:506": {"sip:1@[2001:DB8:0::1]:0506"},
	"x-serial:Ab 12:c":        {"X-Serial: Ab 12:c"},
}

func mustKey(t testing.TB, text string) Key {
	t.Helper()
	k, err := ParseKey(text)
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func TestEverySpellingGivesTheCanonicalKey(t *testing.T) {
	for want, others := range spellings {
		for _, text := range append(others, want) {
			if k, err := ParseKey(text); err != nil || k.String() != want {
				t.Errorf("ParseKey(%q) = %q, %v; want %q", text, k, err, want)
			}
		}
	}
}

var refusals = map[string]string{
	"":                               "empty",
	"mac:":                           "empty",
	"00:c0:9f:59:7c":                 `it has 5 of 6 bytes. To match a prefix, use: Node.Search("00:c0:9f:59:7c")`,
	"00-c0-9f-59-7c":                 "5 of 6 bytes",
	"00:c0:9f:59:7c:4b:00":           "7 bytes",
	"00:c0:9f:59:7c:zz":              "not a MAC address",
	"mac:00:c0:9f:59:7c:zz":          "in hex",
	"001122334455":                   "mac:001122334455 or enum:+001122334455",
	"12345":                          "enum:+, imei: or x-NAME:",
	"10.10.10":                       `Node.Search("10.10.10.0/24")`,
	"10.10.10.256":                   "0 to 255",
	"10.010.10.10":                   "leading zero",
	"10.0.0.1/33":                    "0 to 32",
	"10.0.0.1:80":                    "port",
	"2.0.192.in-addr.arpa":           "4 numbers",
	"2001:db8:::1":                   "IPv6",
	"serial:12":                      `"serial" is not a key type`,
	"a..b":                           "empty label",
	"my host":                        "only letters",
	"*.example.org":                  "Node.Search",
	"dns:10.0.0.1":                   "use ip:",
	"dns:a\x1b[31m":                  `\x1b`,
	"x-tag:a\x1b[31m":                "control",
	"tel:7946 0148":                  "local number",
	"enum:020 7946 0148":             "country code",
	"+1234567890123456":              "16 digits",
	"imei:1234":                      "4 digits",
	"91,0":                           "latitude",
	"gps:0,181":                      "longitude",
	"gps:NaN,0":                      "not a position",
	"gps:N25d61mE28d0m":              "not a position",
	"gps:N25 S28":                    "not a position",
	"gps:25 50 28":                   "not a position",
	"sip:example.org":                "user@host",
	"sip:bob:secret@example.org":     "password",
	strings.Repeat("a", 64) + ".org": "63 bytes",
	strings.Repeat("a", 1<<20):       "too long",
}

func TestBadKeyIsRefusedWithItsCause(t *testing.T) {
	for text, cause := range refusals {
		_, err := ParseKey(text)
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), cause) || len(err.Error()) > 300 {
			t.Errorf("ParseKey(%.40q): %v; want a short error with %q", text, err, cause)
		}
	}
}

func TestWrongCheckDigitIsOnlyAWarning(t *testing.T) {
	if w := mustKey(t, "284011234567890").Warning(); !strings.Contains(w, "check digit") {
		t.Errorf("the paper's IMEI gives the warning %q", w)
	}
	if w := mustKey(t, "490154203237518").Warning(); w != "" {
		t.Errorf("a right IMEI gives the warning %q", w)
	}
}

var canonicalKeys = []string{"ip:10.10.10.10", "ip:2001:db8::1", "mac:00:c0:9f:59:7c:4b", "dns:cs.felk.cvut.cz", "enum:+442079460148", "imei:284011234567890", "gps:-25.84478,28.15440", "sip:alice@example.org", "x-serial:A1"}

func TestParsingACanonicalKeyAllocatesNothing(t *testing.T) {
	for _, text := range canonicalKeys {
		if n := testing.AllocsPerRun(10, func() { mustKey(t, text) }); n > 0 {
			t.Errorf("%s: %v allocations", text, n)
		}
	}
}

func BenchmarkParseCanonicalKey(b *testing.B) {
	for _, text := range canonicalKeys {
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				if _, err := ParseKey(text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func FuzzParseKey(f *testing.F) {
	for _, others := range spellings {
		for _, text := range others {
			f.Add(text)
		}
	}
	for text := range refusals {
		f.Add(text[:min(len(text), 100)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		k, err := ParseKey(text)
		if err != nil {
			if !errors.Is(err, ErrInvalid) || !printable(err.Error()) {
				t.Fatalf("ParseKey(%q): %q", text, err)
			}
			return
		}
		if again, err := ParseKey(k.String()); err != nil || again != k || !printable(k.String()) {
			t.Fatalf("%q gives %q, and that gives %q, %v", text, k, again, err)
		}
		if p, err := ParsePattern(k.String(), 0); err != nil || !p.Match(Record{Keys: []Key{k}}) {
			t.Fatalf("%q as a pattern does not match itself: %v", k, err)
		}
	})
}
