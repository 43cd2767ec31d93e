package records

import (
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

// guessType names the type of a bare value. It goes by shape and not by
// validity, so that a mistyped address is refused as an address instead of
// being looked up as a name.
func guessType(s string) (Type, error) {
	if t, ok := arpaType(s); ok {
		return t, nil
	}
	switch {
	case strings.Contains(s, "@"):
		return SIP, nil
	case looksLikePosition(s):
		return GPS, nil
	case s[0] == '+' || strings.HasPrefix(s, "(+"):
		return ENUM, nil
	case looksLikeMAC(s):
		return MAC, nil
	case looksLikeIP(s):
		return IP, nil
	}
	if digits := withoutSeparators(s); digits != "" && all(digits, isDigit) {
		return guessNumber(s, len(digits))
	}
	if strings.Count(s, ":") == macBytes-1 {
		return MAC, nil
	}
	if prefix, _, ok := strings.Cut(s, ":"); ok {
		return "", errkind.Invalid("%s is not a key: %s is not a key type. Use %s", quote(s), quote(prefix), typeList)
	}
	return DNS, nil
}

func arpaType(s string) (Type, bool) {
	if _, ok := cutZone(s, zoneENUM); ok {
		return ENUM, true
	}
	_, v4 := cutZone(s, zoneIPv4)
	_, v6 := cutZone(s, zoneIPv6)
	return IP, v4 || v6
}

func guessNumber(s string, digits int) (Type, error) {
	switch digits {
	case imeiDigits:
		return IMEI, nil
	case 2 * macBytes:
		return "", errkind.Invalid("%s could be a MAC address or a phone number: write mac:%[2]s or enum:+%[2]s", quote(s), withoutSeparators(s))
	}
	return "", errkind.Invalid("%s could be a phone number, an IMEI (15 digits) or a number of your own: put enum:+, imei: or x-NAME: before it", quote(s))
}

func looksLikeIP(s string) bool {
	addr, _, _ := strings.Cut(s, "/")
	addr, _, _ = strings.Cut(addr, "%")
	if strings.Contains(addr, ":") {
		return only(addr, isHex, ":.[]")
	}
	return strings.Contains(addr, ".") && only(addr, isDigit, ".")
}

func looksLikeMAC(s string) bool {
	if !only(s, isHex, ":-. ") || strings.Contains(s, "::") {
		return false
	}
	if colons := strings.Count(s, ":"); colons > 0 {
		// Eight groups are an IPv6 address, and so are long groups.
		return colons < 7 && !strings.Contains(s, ".") && len(s) <= 3*colons+2
	}
	dashes := strings.Count(s, "-")
	if _, ok := macDigits(s); ok {
		// Digits alone are a MAC address only when grouped as nothing else is.
		return !only(s, isDigit, "- ") || dashes == macBytes-1
	}
	return dashes >= 4 && len(s) == 3*dashes+2 && s[2] == '-'
}

func looksLikePosition(s string) bool {
	if strings.ContainsAny(s, "°º") {
		return true
	}
	if !strings.ContainsAny(s, "0123456789") {
		return false
	}
	if strings.Contains(s, ",") {
		return only(s, isDigit, "+-., \tNSEWnsewdm:'\"") || strings.ContainsRune(s, '−')
	}
	// A host may be called n1e2, so a compact position needs more than its letters.
	if !strings.ContainsAny(s, ". ") {
		return false
	}
	if _, isMAC := macDigits(s); isMAC || strings.Count(s, ".") != 2 && only(s, isDigit, "+-. ") {
		return false
	}
	_, err := parsePosition(s)
	return err == nil
}
