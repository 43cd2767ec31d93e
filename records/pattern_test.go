package records

import (
	"errors"
	"strings"
	"testing"
)

var device = []string{"10.1.2.3", "2001:db8::1", "00:c0:9f:59:7c:4b", "www.bücher.example", "+442079460148", "-25.84478,28.15440", "x-serial:AB12", "alice@example.org"}

var patterns = map[string]bool{
	"*": true, "10.0.0.0/8": true, "ip:10.1.2.0/24": true, "10.1.3.0/24": false, "2001:DB8::/32": true, "::ffff:10.1.0.0/112": true,
	"10.1.*": true, "10.2.*": false, "10.1.2.3": true, "10.1.2.4": false,
	"00:c0:9f": true, "00-C0-9F": true, "0:c0": true, "mac:00c09f": true, "mac:00c0.9f": true, "00:c0:9f:*": true, "00:c0:9*": true,
	"00:c0:9f:59:7c": true, "00c0.9f59.7c4b": true, "00:c0:9e": false, "mac:c0:9f": false, "mac:*:7C:4B": true, "mac:*": true,
	"*.example": true, "WWW.*.example.": true, "*bücher*": true, "w*w*w*": true, "www*www*": false, "*.example.org": false, "www": false,
	"+44 20*": true, "x-serial:AB*": true, "x-serial:ab*": false, "*@EXAMPLE.org": true, "imei:*": false,
}

func TestPatternMatchesWhatItDescribes(t *testing.T) {
	r := withKeys(t, device...)
	for text, want := range patterns {
		if p, err := ParsePattern(text, 0); err != nil || p.Match(r) != want {
			t.Errorf("%q: match %v, %v; want %v", text, p.Match(r), err, want)
		}
	}
}

func TestPositionMatchesWithinItsDistance(t *testing.T) {
	// A hundredth of a degree of latitude is 1,112 m, also across the date line on the equator.
	for centre, at := range map[string]string{"gps:-25.83478,28.15440": "-25.84478,28.15440", "0,179.995": "0,-179.995"} {
		for metres, want := range map[float64]bool{1100: false, 1120: true} {
			if p, err := ParsePattern(centre, metres); err != nil || p.Match(withKeys(t, at)) != want {
				t.Errorf("%s within %v m of %s: want %v, %v", at, metres, centre, want, err)
			}
		}
	}
}

func TestManyStarsDoNotBacktrack(t *testing.T) {
	p, err := ParsePattern("x-a:"+strings.Repeat("a*", 200)+"b", 0)
	if err != nil || p.Match(withKeys(t, "x-a:"+strings.Repeat("a", 500))) {
		t.Errorf("it matched, or: %v", err)
	}
}

func TestBadPatternIsInvalid(t *testing.T) {
	for text, metres := range map[string]float64{"": 0, "10.0.0.0/33": 0, "mac:zz": 0, "a b*": 0, "gps:1*": 0, "10.0.0.1": 5, "1.5,2.5": -1} {
		if _, err := ParsePattern(text, metres); !errors.Is(err, ErrInvalid) {
			t.Errorf("%q within %v: %v", text, metres, err)
		}
	}
}

func FuzzParsePattern(f *testing.F) {
	for text := range patterns {
		f.Add(text, 0.0)
	}
	f.Add("gps:1,2", 500.0)
	r := withKeys(f, device...)
	f.Fuzz(func(t *testing.T, text string, metres float64) {
		p, err := ParsePattern(text, metres)
		if err != nil && (!errors.Is(err, ErrInvalid) || !printable(err.Error()) || p.Match(r)) {
			t.Fatalf("%q: %q", text, err)
		}
		if p.Match(r) && p.Match(Record{}) {
			t.Fatalf("%q matches a record with no key", text)
		}
	})
}
