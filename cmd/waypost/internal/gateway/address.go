// Package gateway has the listening address that the HTTP and DNS servers share.
package gateway

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// Address is where a gateway listens.
type Address struct {
	Host string
	Port uint16 // 0 for any that is free
}

// ParseAddress reads HOST:PORT, :PORT or PORT. With no host it is loopback, so
// that nobody opens a node to the network without saying so.
func ParseAddress(text string) (Address, error) {
	host, digits := "", text
	var err error
	if strings.Contains(text, ":") {
		host, digits, err = net.SplitHostPort(text)
	}
	port, badPort := strconv.ParseUint(digits, 10, 16)
	if err != nil || badPort != nil {
		return Address{}, fmt.Errorf("%.80q is not PORT or HOST:PORT: give a port up to 65535, as in 8053, 0.0.0.0:8053 or [::1]:8053", text)
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	return Address{host, uint16(port)}, nil
}

func (a Address) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

// Listen opens the address for TCP.
func (a Address) Listen() (net.Listener, error) {
	network := "tcp"
	if ip, err := netip.ParseAddr(a.Host); err == nil && ip.Is4() {
		network = "tcp4" // or 0.0.0.0 would open IPv6 as well
	}
	listener, err := net.Listen(network, a.String())
	return listener, a.Explain(err)
}

// NotFreeYet reports whether listening failed for a reason that may pass, as at boot: the port
// is in use, the machine does not have the address yet, or the name does not resolve yet.
func NotFreeYet(err error) bool {
	return errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EADDRNOTAVAIL) || errors.As(err, new(*net.DNSError))
}

// Explain adds a remedy to an error from listening. It returns nil for nil.
func (a Address) Explain(err error) error {
	if err == nil {
		return nil
	}
	advice := "Give an address of this machine"
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		advice = "Stop the program that has the port, or give another"
	case errors.Is(err, os.ErrPermission):
		advice = "Give a port above 1023, or let the program bind lower ones"
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return fmt.Errorf("cannot listen on %s: %w. %s", a, err, advice)
}
