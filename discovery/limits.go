package discovery

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/multiformats/go-multiaddr"
)

// Limits on offers and queries.
const (
	MaxName      = 200 // leaves room for a suffix in a DNS name
	MaxAddr      = 1024
	MaxAttrs     = 64
	MaxAttrBytes = 4 << 10 // names and values together
	MinTTL       = time.Second
	DefaultTTL   = time.Minute
	MaxTTL       = 24 * time.Hour
	MaxRange     = 255
	// MaxOffers is a provider's quota: the services that one node may offer.
	MaxOffers = 256
	// DefaultLimit and MaxLimit bound the providers in an answer.
	DefaultLimit = 10
	MaxLimit     = 100
	// MaxFrame suits a protocol whose messages hold up to MaxLimit listings.
	MaxFrame = 2 << 20

	maxLabel  = 63
	maxScheme = 32
	maxClaim  = 16 << 10
	// maxSignature has room for an RSA key of 8,192 bits beside its signature.
	maxSignature = 2560
)

var (
	// ErrInvalid matches every error about a malformed offer or query.
	ErrInvalid = errors.New("bad offer or query")
	// ErrQuota says that a provider offers too many services.
	ErrQuota = errors.New("past the quota")
	// ErrNotOffered says that this node does not offer a service.
	ErrNotOffered = errors.New("this node does not advertise it")
)

type invalidError string

func (e invalidError) Error() string      { return string(e) }
func (invalidError) Is(target error) bool { return target == ErrInvalid }

// Invalidf returns an error that matches [ErrInvalid].
func Invalidf(format string, args ...any) error { return invalidError(fmt.Sprintf(format, args...)) }

// ParseName returns a service's name in lower case. Names fit into DNS names.
func ParseName(name string) (string, error) {
	if len(name) > MaxName {
		return "", Invalidf("a service name of %d bytes is too long: the limit is %d", len(name), MaxName)
	}
	foreign := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '_'
	}
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || len(label) > maxLabel || label[0] == '-' || strings.ContainsFunc(label, foreign) {
			return "", Invalidf("%q is not a service name: use words of 1 to %d ASCII letters, digits, - and _, joined by dots, as in print-queue or _ipp._tcp",
				name, maxLabel)
		}
	}
	return strings.ToLower(name), nil
}

// HostPort reads the host and port of a service's address, which is HOST:PORT, a
// URL or a multiaddr. The host is "" or the port 0 where the address has none.
func HostPort(addr string) (host string, port uint16, err error) {
	if len(addr) > MaxAddr {
		return "", 0, Invalidf("an address of %d bytes is too long: the limit is %d", len(addr), MaxAddr)
	}
	host, digits, err := splitAddr(addr)
	if err == nil && host != "" {
		err = checkHost(host)
	}
	if err == nil && digits != "" {
		n, bad := strconv.ParseUint(digits, 10, 16)
		if port = uint16(n); bad != nil || n == 0 {
			err = errors.New("its port is not from 1 to 65535")
		}
	}
	if err != nil {
		return "", 0, Invalidf("%q is not an address: %v. Use HOST:PORT, a URL or a multiaddr", addr, err)
	}
	return host, port, nil
}

func splitAddr(addr string) (host, port string, err error) {
	switch {
	case !utf8.ValidString(addr) || strings.ContainsFunc(addr, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }):
		return "", "", errors.New("it holds a space or a control character")
	case strings.HasPrefix(addr, "/"):
		return splitMultiaddr(addr)
	case strings.Contains(addr, "://"):
		u, err := url.Parse(addr)
		if err != nil {
			return "", "", errors.Unwrap(err)
		}
		if u.Hostname() == "" {
			return "", "", errors.New("it has no host")
		}
		return u.Hostname(), u.Port(), nil
	}
	if host, port, err = net.SplitHostPort(addr); err != nil || host == "" || port == "" {
		return "", "", errors.New("it needs a host and a port, with an IPv6 host in brackets")
	}
	return host, port, nil
}

func splitMultiaddr(addr string) (host, port string, err error) {
	parts, err := multiaddr.NewMultiaddr(addr)
	for _, part := range slices.Backward(parts) {
		switch part.Code() {
		case multiaddr.P_IP4, multiaddr.P_IP6, multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6:
			host = part.Value()
		case multiaddr.P_TCP, multiaddr.P_UDP:
			port = part.Value()
		}
	}
	return host, port, err
}

func checkHost(host string) error {
	if ip, err := netip.ParseAddr(host); err == nil {
		if ip.IsUnspecified() {
			return errors.New("nobody can connect to " + host)
		}
		return nil
	}
	foreign := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '_' }
	labels := strings.Split(strings.TrimSuffix(host, "."), ".")
	if strings.Trim(labels[len(labels)-1], "0123456789") == "" ||
		slices.ContainsFunc(labels, func(l string) bool { return l == "" || strings.ContainsFunc(l, foreign) }) {
		return errors.New("its host is neither an IP address nor a name")
	}
	return nil
}

func checkAttrs(attrs map[string]string) error {
	if len(attrs) > MaxAttrs {
		return Invalidf("%d attributes are too many: the limit is %d", len(attrs), MaxAttrs)
	}
	size := 0
	for _, name := range slices.Sorted(maps.Keys(attrs)) {
		if size += len(name) + len(attrs[name]); size > MaxAttrBytes {
			return Invalidf("the attributes are too long: the limit is %d bytes in all", MaxAttrBytes)
		}
		if name == "" || !utf8.ValidString(name) || !utf8.ValidString(attrs[name]) {
			return Invalidf("attribute %q needs a name, and must be UTF-8", name)
		}
	}
	return nil
}

func checkTTL(ttl time.Duration) error {
	if ttl < MinTTL || ttl > MaxTTL {
		return Invalidf("a TTL of %s is out of bounds: use 1s to 24h", ttl)
	}
	return nil
}

func checkRange(hops, limit int) error {
	if hops < 0 || hops > limit {
		return Invalidf("a range of %d is out of bounds: use 1 to %d hops, or none for the whole network", hops, limit)
	}
	return nil
}
