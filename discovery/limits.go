package discovery

import (
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/waypost/waypost/internal/errkind"
)

// Limits on offers and queries.
const (
	MaxName    = 200 // leaves room for a suffix in a DNS name
	MinTTL     = time.Second
	DefaultTTL = time.Minute
	MaxTTL     = 24 * time.Hour
	MaxRange   = 255
	// MaxOffers is a provider's quota: the services that one node may offer.
	MaxOffers = 256
	// defaultLimit and MaxLimit bound the providers in an answer.
	defaultLimit = 10
	MaxLimit     = 100
	// MaxFrame suits a protocol whose messages hold up to MaxLimit listings.
	MaxFrame = 2 << 20

	maxAddr      = 1024
	maxAttrs     = 64
	maxAttrBytes = 4 << 10 // names and values together
	maxLabel     = 63
	maxScheme    = 32
	maxClaim     = 16 << 10
	// maxSignature has room for an RSA key of 8,192 bits beside its signature.
	maxSignature = 2560
)

// ParseName returns a service's name in lower case. Names fit into DNS names.
func ParseName(name string) (string, error) {
	if len(name) > MaxName {
		return "", errkind.Invalid("a service name of %d bytes is too long: the limit is %d", len(name), MaxName)
	}
	foreign := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '_'
	}
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || len(label) > maxLabel || label[0] == '-' || strings.ContainsFunc(label, foreign) {
			return "", errkind.Invalid("%q is not a service name: use words of 1 to %d ASCII letters, digits, - and _, joined by dots, as in print-queue or _ipp._tcp",
				name, maxLabel)
		}
	}
	return strings.ToLower(name), nil
}

func checkAttrs(attrs map[string]string) error {
	if len(attrs) > maxAttrs {
		return errkind.Invalid("%d attributes are too many: the limit is %d", len(attrs), maxAttrs)
	}
	size := 0
	for _, name := range slices.Sorted(maps.Keys(attrs)) {
		if size += len(name) + len(attrs[name]); size > maxAttrBytes {
			return errkind.Invalid("the attributes are too long: the limit is %d bytes in all", maxAttrBytes)
		}
		if name == "" || !utf8.ValidString(name) || !utf8.ValidString(attrs[name]) {
			return errkind.Invalid("attribute %q needs a name, and must be UTF-8", name)
		}
	}
	return nil
}

func checkTTL(ttl time.Duration) error {
	if ttl < MinTTL || ttl > MaxTTL {
		return errkind.Invalid("a TTL of %s is out of bounds: use 1s to 24h", ttl)
	}
	return nil
}

func checkRange(hops int) error {
	if hops < 0 || hops > MaxRange {
		return errkind.Invalid("a range of %d is out of bounds: use 1 to %d hops, or none for the whole network", hops, MaxRange)
	}
	return nil
}
