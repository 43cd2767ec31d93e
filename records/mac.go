package records

import (
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

const macBytes = 6

func canonicalMAC(s string) (string, error) {
	digits, ok := macDigits(s)
	if !ok {
		return "", explainMAC(s)
	}
	var text [3*macBytes - 1]byte
	for i := range macBytes {
		if i > 0 {
			text[3*i-1] = ':'
		}
		text[3*i], text[3*i+1] = digits[2*i], digits[2*i+1]
	}
	if string(text[:]) == s {
		return s, nil
	}
	return string(text[:]), nil
}

// macDigits returns the twelve lower-case hex digits of an address written
// in one, two, three or six groups. Only a group of one byte may lack its
// leading zero, as on macOS.
func macDigits(s string) (digits [2 * macBytes]byte, ok bool) {
	sep := ":"
	if i := strings.IndexAny(s, ":-. "); i >= 0 {
		sep = s[i : i+1]
	}
	groups := strings.Count(s, sep) + 1
	if macBytes%groups != 0 {
		return digits, false
	}
	width, n := len(digits)/groups, 0
	for group := range strings.SplitSeq(s, sep) {
		if width == 2 && len(group) == 1 {
			digits[n] = '0'
			n++
		} else if len(group) != width {
			return digits, false
		}
		for i := range len(group) {
			if !isHex(group[i]) {
				return digits, false
			}
			digits[n] = group[i] | 0x20
			n++
		}
	}
	return digits, true
}

// macPrefixDigits returns the hex digits of the start of an address.
func macPrefixDigits(s string) (string, bool) {
	groups := strings.FieldsFunc(strings.ToLower(s), func(r rune) bool { return strings.ContainsRune(":-. ", r) })
	for i, group := range groups {
		if len(group) == 1 {
			groups[i] = "0" + group
		}
		if len(groups[i])%2 != 0 {
			return "", false
		}
	}
	digits := strings.Join(groups, "")
	return digits, digits != "" && all(digits, isHex)
}

func explainMAC(s string) error {
	digits, ok := macPrefixDigits(s)
	switch n := len(digits) / 2; {
	case ok && n < macBytes:
		return errkind.Invalid("%s is not a MAC address: it has %d of %d bytes. To match a prefix, use: Node.Search(%q)", quote(s), n, macBytes, searchSpelling(s))
	case ok && n > macBytes:
		return errkind.Invalid("%s is not a MAC address: it has %d bytes, not %d", quote(s), n, macBytes)
	}
	return errkind.Invalid("%s is not a MAC address: write 6 bytes in hex, as 00:c0:9f:59:7c:4b", quote(s))
}

func searchSpelling(prefix string) string {
	if strings.Contains(prefix, ":") {
		return prefix
	}
	return "mac:" + prefix
}
