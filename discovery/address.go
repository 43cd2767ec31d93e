package discovery

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/multiformats/go-multiaddr"

	"github.com/waypost/waypost/internal/errkind"
)

// HostPort reads the host and port of a service's address, which is HOST:PORT, a
// URL or a multiaddr. The host is "" or the port 0 where the address has none.
func HostPort(addr string) (host string, port uint16, err error) {
	if len(addr) > maxAddr {
		return "", 0, errkind.Invalid("an address of %d bytes is too long: the limit is %d", len(addr), maxAddr)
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
		return "", 0, errkind.Invalid("%q is not an address: %v. Use HOST:PORT, a URL or a multiaddr", addr, err)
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
