package records

import (
	"fmt"
	"strings"

	"github.com/waypost/waypost/internal/errkind"
)

const (
	zoneENUM        = ".e164.arpa"
	minNumberDigits = 3
	maxNumberDigits = 15 // E.164
	imeiDigits      = 15
)

func canonicalNumber(s string) (string, error) {
	digits, why := numberDigits(s)
	switch {
	case why != "":
	case digits == "" || !all(digits, isDigit):
		why = "write + and then digits, as +44 20 7946 0148"
	case digits[0] == '0':
		why = "it must start with + and a country code, as +44 20 7946 0148"
	case len(digits) < minNumberDigits || len(digits) > maxNumberDigits:
		why = fmt.Sprintf("it has %d digits, and needs from %d to %d", len(digits), minNumberDigits, maxNumberDigits)
	case s[0] == '+' && s[1:] == digits:
		return s, nil
	default:
		return "+" + digits, nil
	}
	return "", errkind.Invalid("%s is not a phone number: %s", quote(s), why)
}

func numberDigits(s string) (digits, why string) {
	if labels, ok := cutZone(s, zoneENUM); ok {
		reversed, ok := reverseLabels(labels, isDigit)
		if !ok {
			return "", "an ENUM name has one digit in each label before e164.arpa"
		}
		return string(reversed), ""
	}
	s, isURI := cutPrefixFold(s, "tel:")
	if isURI {
		s, _, _ = strings.Cut(s, ";")
	}
	// "+44 (0)20" shows a trunk prefix that is not dialled from abroad.
	s = withoutSeparators(strings.Replace(s, "(0)", "", 1))
	if digits, ok := strings.CutPrefix(s, "+"); ok {
		return digits, ""
	}
	if digits, ok := strings.CutPrefix(s, "00"); ok {
		return digits, ""
	}
	if isURI {
		return "", "it is a local number. Start it with + and the country code"
	}
	return s, ""
}

func canonicalIMEI(s string) (string, error) {
	digits, _ := cutPrefixFold(s, "gsm:")
	digits = withoutSeparators(digits)
	if !all(digits, isDigit) {
		return "", errkind.Invalid("%s is not an IMEI: it must be %d digits", quote(s), imeiDigits)
	}
	if len(digits) != imeiDigits {
		return "", errkind.Invalid("%s is not an IMEI: it has %d digits, not %d", quote(s), len(digits), imeiDigits)
	}
	return digits, nil
}

// imeiWarning applies the Luhn check.
func imeiWarning(digits string) string {
	sum := 0
	for i := range imeiDigits - 1 {
		d := int(digits[i]-'0') << (i % 2)
		sum += d/10 + d%10
	}
	want := (10 - sum%10) % 10
	if int(digits[imeiDigits-1]-'0') == want {
		return ""
	}
	return fmt.Sprintf("IMEI %s has a wrong check digit: its first 14 digits call for %d", digits, want)
}
