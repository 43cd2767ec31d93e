package importer

import (
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/waypost/waypost/records"
)

// naptr makes a key of a SIP address, and an attribute of any other URI.
// Rules that lead to another lookup and not to a URI add nothing.
func (z *zoneReader) naptr(r *row, rr *dns.NAPTR) error {
	if !strings.EqualFold(rr.Flags, "u") || rr.Regexp == "" || strings.HasPrefix(rr.Hdr.Name, "*.") {
		return nil
	}
	owner, err := ownerKey(rr.Hdr.Name)
	if err != nil {
		return err
	}
	uri, err := substitute(unescapeZoneText(rr.Regexp), owner.Value())
	if err != nil {
		return err
	}
	if rr.Replacement != "." {
		z.warn(r.line, "the NAPTR record has both an expression and a replacement, and RFC 3403 allows one. The expression was used")
	}
	scheme, _, _ := strings.Cut(strings.ToLower(uri), ":")
	if (scheme == "sip" || scheme == "sips") && r.add(records.SIP, uri) == nil {
		return nil
	}
	r.setAttr("uri", uri)
	return nil
}

var (
	zoneEscape    = regexp.MustCompile(`\\(\d{3}|.)`)
	backReference = regexp.MustCompile(`\\.`)
)

func unescapeZoneText(s string) string {
	return zoneEscape.ReplaceAllStringFunc(s, func(escape string) string {
		if n, err := strconv.ParseUint(escape[1:], 10, 8); err == nil && len(escape) == 4 {
			return string([]byte{byte(n)})
		}
		return escape[1:]
	})
}

// substitute applies !EXPRESSION!RESULT! to the subject (RFC 3402).
func substitute(rule, subject string) (string, error) {
	const maxRuleBytes = 255
	if rule == "" || len(rule) > maxRuleBytes {
		return "", errors.New("a NAPTR rule has from 1 to 255 bytes")
	}
	parts := strings.Split(rule[1:], rule[:1])
	if len(parts) != 3 {
		return "", errors.New("the NAPTR rule " + quote(rule) + " is not of the form !expression!result!")
	}
	// Zones often escape the + of a number too few times, and mean it literally.
	expression, err := regexp.Compile("(?i)" + strings.Replace(parts[0], "^+", `^\+`, 1))
	if err != nil {
		return "", errors.New("the NAPTR rule " + quote(rule) + " has a bad expression")
	}
	groups := expression.FindStringSubmatch(subject)
	if groups == nil {
		return "", errors.New("the NAPTR rule " + quote(rule) + " does not match " + subject)
	}
	return backReference.ReplaceAllStringFunc(parts[1], func(escape string) string {
		if n, err := strconv.Atoi(escape[1:]); err == nil && n < len(groups) {
			return groups[n]
		}
		return escape[1:]
	}), nil
}
