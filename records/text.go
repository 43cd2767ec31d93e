package records

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

func isDigit(c byte) bool  { return '0' <= c && c <= '9' }
func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
func isHex(c byte) bool    { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }
func isASCII(c byte) bool  { return c < utf8.RuneSelf }

func all(s string, ok func(byte) bool) bool {
	for i := range len(s) {
		if !ok(s[i]) {
			return false
		}
	}
	return true
}

// only reports whether s is made of bytes that pass ok or are among extra.
func only(s string, ok func(byte) bool, extra string) bool {
	return all(s, func(c byte) bool { return ok(c) || strings.IndexByte(extra, c) >= 0 })
}

func cutPrefixFold(s, prefix string) (string, bool) {
	if len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix) {
		return s[len(prefix):], true
	}
	return s, false
}

// cutZone removes a DNS suffix, in any case and with or without a final dot.
func cutZone(name, zone string) (string, bool) {
	s := strings.TrimSuffix(name, ".")
	if n := len(s) - len(zone); n >= 0 && strings.EqualFold(s[n:], zone) {
		return s[:n], true
	}
	return name, false
}

// printable reports whether s is UTF-8 with no control character.
func printable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}

// withoutSeparators drops what people put between the digits of a number.
func withoutSeparators(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.Is(unicode.Pd, r) || strings.ContainsRune("./()", r) {
			return -1
		}
		return r
	}, s)
}
