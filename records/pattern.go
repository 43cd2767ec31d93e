package records

import (
	"math"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/idna"

	"github.com/waypost/waypost/internal/errkind"
)

// Pattern selects records by one of their keys. The zero Pattern matches nothing.
type Pattern struct {
	match func(Key) bool
}

// ParsePattern reads one of:
//
//	10.0.0.0/8             a subnet
//	00:c0:9f               the start of a MAC address
//	*.example.org          a name, where * stands for any text, dots included
//	x-serial:AB*           the same for the canonical values of another type
//	gps:-25.84,28.15       a position, with withinMetres above zero
//	mac:00:c0:9f:59:7c:4b  any whole key
//
// A lone * matches every record. withinMetres must be 0 unless text is a position.
func ParsePattern(text string, withinMetres float64) (Pattern, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return Pattern{}, errkind.Invalid("the pattern is empty: give a subnet, a MAC prefix, a name with * or a position")
	}
	if err := checkSpelling(text); err != nil {
		return Pattern{}, err
	}
	if withinMetres != 0 {
		return nearPattern(text, withinMetres)
	}
	if text == "*" {
		return Pattern{func(Key) bool { return true }}, nil
	}
	t, value := patternType(text)
	switch {
	case t == MAC && !strings.Contains(strings.TrimRight(value, "*:-."), "*"):
		return macPattern(value)
	case strings.Contains(value, "*"):
		return wildcardPattern(t, value)
	case t == IP && strings.Contains(value, "/"):
		return subnetPattern(value)
	}
	key, err := ParseKey(text)
	if err != nil {
		return Pattern{}, err
	}
	return Pattern{func(k Key) bool { return k == key }}, nil
}

// Match reports whether any key of r fits the pattern. It takes time linear
// in the size of the record.
func (p Pattern) Match(r Record) bool {
	return p.match != nil && slices.ContainsFunc(r.Keys, p.match)
}

func patternType(text string) (Type, string) {
	if prefix, value, ok := strings.Cut(text, ":"); ok {
		if t, ok := lookupType(prefix); ok {
			return t, strings.TrimSpace(value)
		}
	}
	fixed := strings.TrimRight(strings.ReplaceAll(text, "*", "0"), ":-")
	switch {
	case strings.Contains(text, "@"):
		return SIP, text
	case text[0] == '+':
		return ENUM, text
	case looksLikeMAC(fixed), len(fixed) >= len("00-c0-9f") && fixed[2] == '-' && fixed[5] == '-' && only(fixed, isHex, "-"):
		return MAC, text
	case looksLikeIP(fixed) && strings.ContainsAny(text, "0123456789:"):
		return IP, text
	}
	return DNS, text
}

func subnetPattern(text string) (Pattern, error) {
	subnet, err := netip.ParsePrefix(text)
	if err != nil {
		return Pattern{}, errkind.Invalid("%s is not a subnet: write it as 192.0.2.0/24 or 2001:db8::/32", quote(text))
	}
	if addr := subnet.Addr(); addr.Is4In6() && subnet.Bits() >= 96 {
		subnet = netip.PrefixFrom(addr.Unmap(), subnet.Bits()-96)
	}
	return Pattern{func(k Key) bool {
		if k.typ != IP {
			return false
		}
		addr, err := netip.ParseAddr(k.value)
		return err == nil && subnet.Contains(addr)
	}}, nil
}

func macPattern(text string) (Pattern, error) {
	start := strings.TrimRight(text, "*:-.")
	// In 00:c0:9* the 9 is half a byte, not a byte without its leading zero.
	half := ""
	if n := len(start); n > 0 && strings.HasPrefix(text[n:], "*") && isHex(start[n-1]) {
		if group := start[strings.LastIndexAny(start, ":-. ")+1:]; len(group)%2 == 1 {
			start, half = start[:n-1], strings.ToLower(start[n-1:])
		}
	}
	digits, ok := macPrefixDigits(start)
	digits += half
	if !ok && start != "" || len(digits) > 2*macBytes || text == "" {
		return Pattern{}, errkind.Invalid("%s is not the start of a MAC address: write up to 6 bytes in hex, as 00:c0:9f", quote(text))
	}
	var b strings.Builder
	for i := range len(digits) {
		if i > 0 && i%2 == 0 {
			b.WriteByte(':')
		}
		b.WriteByte(digits[i])
	}
	prefix := b.String()
	return Pattern{func(k Key) bool { return k.typ == MAC && strings.HasPrefix(k.value, prefix) }}, nil
}

func wildcardPattern(t Type, text string) (Pattern, error) {
	if !printable(text) {
		return Pattern{}, errkind.Invalid("the pattern %s must be UTF-8 with no control characters", quote(text))
	}
	switch t {
	case DNS:
		return namePattern(text)
	case IP:
		text = strings.ToLower(text)
	case MAC:
		text = strings.ToLower(strings.ReplaceAll(text, "-", ":"))
	case ENUM, IMEI:
		text = withoutSeparators(text)
	case SIP:
		if user, host, ok := strings.Cut(text, "@"); ok {
			text = user + "@" + strings.ToLower(host)
		}
	case GPS:
		return Pattern{}, errkind.Invalid("%s is not a position: to match an area, give its centre and Filter.Within", quote(text))
	}
	parts := strings.Split(text, "*")
	return Pattern{func(k Key) bool { return k.typ == t && matchWildcard(parts, k.value) }}, nil
}

func namePattern(text string) (Pattern, error) {
	if _, why := parseName(strings.ReplaceAll(text, "*", "x")); why != "" {
		return Pattern{}, errkind.Invalid("%s is not a pattern for names: %s", quote(text), why)
	}
	parts := strings.Split(strings.ToLower(strings.TrimSuffix(text, ".")), "*")
	// Part of a label has no ASCII form of its own, so an international name
	// is also compared as people read it.
	return Pattern{func(k Key) bool {
		if k.typ != DNS {
			return false
		}
		if strings.Contains(k.value, "xn--") {
			if name, err := idna.ToUnicode(k.value); err == nil && matchWildcard(parts, name) {
				return true
			}
		}
		return matchWildcard(parts, k.value)
	}}, nil
}

// matchWildcard takes the text between the stars, in two or more parts. The
// leftmost match of each part is always the best, so it never backtracks.
func matchWildcard(parts []string, s string) bool {
	last := len(parts) - 1
	s, ok := strings.CutPrefix(s, parts[0])
	for i := 1; ok && i < last; i++ {
		_, s, ok = strings.Cut(s, parts[i])
	}
	return ok && strings.HasSuffix(s, parts[last])
}

func nearPattern(text string, metres float64) (Pattern, error) {
	if !(metres > 0) || math.IsInf(metres, 0) {
		return Pattern{}, errkind.Invalid("%v is not a distance: give one above zero, such as 500m", metres)
	}
	key, err := ParseKey(text)
	if err != nil {
		return Pattern{}, err
	}
	if key.typ != GPS {
		return Pattern{}, errkind.Invalid("%s is not a position, so Filter.Within does not apply: give one such as gps:-25.84478,28.15440", quote(text))
	}
	centre, _ := parseDecimalDegrees(key.value)
	return Pattern{func(k Key) bool {
		if k.typ != GPS {
			return false
		}
		p, ok := parseDecimalDegrees(k.value)
		return ok && centre.metresTo(p) <= metres
	}}, nil
}

// metresTo is the haversine distance, which is within 0.6% of the true one.
func (p position) metresTo(q position) float64 {
	const earthRadius, radian = 6371008.8, math.Pi / 180
	y, x := math.Sin((q.lat-p.lat)*radian/2), math.Sin((q.lon-p.lon)*radian/2)
	h := y*y + math.Cos(p.lat*radian)*math.Cos(q.lat*radian)*x*x
	return 2 * earthRadius * math.Asin(math.Sqrt(min(h, 1)))
}
