package records

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

const (
	zoneIPv4 = ".in-addr.arpa"
	zoneIPv6 = ".ip6.arpa"
)

func canonicalIP(s string) (string, error) {
	addr, why := parseIP(s)
	if why != "" {
		return "", errkind.Invalid("%s is not an IP address: %s", quote(s), why)
	}
	var buf [40]byte
	// A zone names an interface of one machine, and means nothing on another.
	text := addr.Unmap().WithZone("").AppendTo(buf[:0])
	if string(text) == s {
		return s, nil
	}
	return string(text), nil
}

func parseIP(s string) (addr netip.Addr, why string) {
	if labels, ok := cutZone(s, zoneIPv4); ok {
		return parseReverseIPv4(labels)
	}
	if labels, ok := cutZone(s, zoneIPv6); ok {
		return parseReverseIPv6(labels)
	}
	s, length, hasLength := strings.Cut(s, "/")
	if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
		s = s[1 : len(s)-1]
	}
	addr, err := netip.ParseAddr(s)
	if err != nil {
		return addr, explainIP(s)
	}
	if hasLength {
		if n, err := strconv.ParseUint(length, 10, 8); err != nil || int(n) > addr.BitLen() {
			return addr, "its prefix length must be from 0 to " + strconv.Itoa(addr.BitLen())
		}
	}
	return addr, ""
}

func explainIP(s string) string {
	if _, err := netip.ParseAddrPort(s); err == nil {
		return "it has a port. Give the address alone"
	}
	if strings.Contains(s, ":") {
		return "an IPv6 address has 8 groups of up to 4 hex digits, or one :: in place of zeros"
	}
	parts := strings.Split(s, ".")
	if !only(s, isDigit, ".") || slices.Contains(parts, "") {
		return "write it as 192.0.2.1 or 2001:db8::1"
	}
	if len(parts) < 4 {
		subnet := s + strings.Repeat(".0", 4-len(parts)) + "/" + strconv.Itoa(8*len(parts))
		why := "it has " + strconv.Itoa(len(parts)) + " of 4 numbers"
		if _, err := netip.ParsePrefix(subnet); err == nil {
			why += ". To match a subnet, use: Node.Search(" + strconv.Quote(subnet) + ")"
		}
		return why
	}
	if len(parts) > 4 {
		return "it has more than 4 numbers"
	}
	if slices.ContainsFunc(parts, func(p string) bool { return len(p) > 1 && p[0] == '0' }) {
		return "some programs read a number with a leading zero as octal. Write it without"
	}
	return "each number must be from 0 to 255"
}

func parseReverseIPv4(labels string) (netip.Addr, string) {
	parts := strings.Split(labels, ".")
	slices.Reverse(parts)
	addr, err := netip.ParseAddr(strings.Join(parts, "."))
	if err != nil || !addr.Is4() {
		return addr, "a reverse name has 4 numbers from 0 to 255 before in-addr.arpa"
	}
	return addr, ""
}

func parseReverseIPv6(labels string) (netip.Addr, string) {
	nibbles, ok := reverseLabels(labels, isHex)
	if !ok || len(nibbles) != 32 {
		return netip.Addr{}, "a reverse name has 32 hex digits before ip6.arpa"
	}
	var b [16]byte
	for i, c := range nibbles {
		b[i/2] = b[i/2]<<4 | hexValue(c)
	}
	return netip.AddrFrom16(b), ""
}

// reverseLabels reads a name of one-character labels from right to left.
func reverseLabels(labels string, ok func(byte) bool) ([]byte, bool) {
	var out []byte
	for label := range strings.SplitSeq(labels, ".") {
		if len(label) != 1 || !ok(label[0]) {
			return nil, false
		}
		out = append(out, label[0])
	}
	slices.Reverse(out)
	return out, true
}

func hexValue(c byte) byte {
	if isDigit(c) {
		return c - '0'
	}
	return c | 0x20 - 'a' + 10
}
