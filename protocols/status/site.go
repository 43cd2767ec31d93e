package status

import (
	"fmt"
	"strings"
	"unicode"
)

const maxSite = 63 // bytes

// CheckSite says what is wrong with the name of a site.
func CheckSite(name string) error {
	alphanumeric := func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }
	other := func(r rune) bool { return !alphanumeric(r) && !unicode.IsMark(r) && !strings.ContainsRune("-_.", r) }
	if len(name) > maxSite || strings.IndexFunc(name, alphanumeric) != 0 || strings.ContainsFunc(name, other) {
		return fmt.Errorf("%.80q is not the name of a site: use up to %d bytes of letters, digits, dots, - and _, with a letter or digit first", name, maxSite)
	}
	return nil
}

// CleanSite returns a peer's site, or none if its name is malformed.
func CleanSite(name string) string {
	if name == "" || CheckSite(name) != nil {
		return ""
	}
	return name
}
