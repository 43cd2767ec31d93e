package records

import (
	"strconv"
	"strings"

	"golang.org/x/net/idna"

	"github.com/waypost/waypost/internal/errkind"
)

const (
	maxNameBytes  = 253
	maxLabelBytes = 63
)

// unicodeNames maps as a browser does, but lets through the underscores and
// hyphens that real host names hold.
var unicodeNames = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false), idna.Transitional(false))

func isLabelByte(c byte) bool { return isLetter(c) || isDigit(c) || c == '-' || c == '_' }

// canonicalName gives the name as DNS carries it: lower case, in ASCII, with
// no final dot.
func canonicalName(s string) (string, error) {
	name, why := parseName(s)
	if why != "" {
		return "", errkind.Invalid("%s is not a DNS name: %s", quote(s), why)
	}
	return name, nil
}

func parseName(s string) (name, why string) {
	if !all(s, isASCII) {
		if !printable(s) {
			return "", "it must be UTF-8 with no control characters"
		}
		var err error
		if s, err = unicodeNames.ToASCII(s); err != nil {
			return "", "it has a character that international names do not allow"
		}
	}
	name = strings.ToLower(strings.TrimSuffix(s, "."))
	if len(name) > maxNameBytes {
		return "", "it is longer than " + strconv.Itoa(maxNameBytes) + " bytes"
	}
	for label := range strings.SplitSeq(name, ".") {
		switch {
		case label == "":
			return "", "it has an empty label"
		case len(label) > maxLabelBytes:
			return "", "a label is longer than " + strconv.Itoa(maxLabelBytes) + " bytes"
		case strings.Contains(label, "*"):
			return "", "it has a *. To match many names, use: Node.Search"
		case !all(label, isLabelByte):
			return "", "only letters, digits, - and _ may stand between the dots"
		}
	}
	if strings.Contains(name, ".") && only(name, isDigit, ".") {
		return "", "it has only numbers. For an address, use ip:"
	}
	return name, ""
}
