// Package servers starts and stops the servers in front of a command's node: the
// control socket, and HTTP and DNS if the flags ask for them.
package servers

import (
	"context"
	"errors"
	"net"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/dns"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway"
	"github.com/waypost/waypost/cmd/waypost/internal/web"
	"github.com/waypost/waypost/internal/errkind"
)

// Set is the servers of one node. Web and DNS are nil unless the flags ask for them.
type Set struct {
	socket *api.Socket
	Web    *web.Server
	DNS    *dns.Server
}

// With runs a command that serves until a signal. It binds the ports first, so that
// a bad one fails before the node has joined a network.
func With(c *cli.Context, run func(context.Context, *Set) error) error {
	s := new(Set)
	err := s.listen(c)
	if err == nil {
		ctx, stop := cmdline.UntilSignal(c)
		defer stop()
		err = run(ctx, s)
	}
	return errors.Join(err, s.Close())
}

func (s *Set) listen(c *cli.Context) error {
	for _, flag := range []string{"http-host", "dns-zone", "dns-scope"} {
		if needed, _, _ := strings.Cut(flag, "-"); c.IsSet(flag) && c.String(needed) == "" {
			return errkind.Invalid("--%s does nothing without --%s: give that a port", flag, needed)
		}
	}
	err := withAddress(c, "http", func(address gateway.Address) (err error) {
		s.Web, err = web.Listen(web.Config{Address: address, Hosts: c.StringSlice("http-host")})
		return err
	})
	if err != nil {
		return err
	}
	return withAddress(c, "dns", func(address gateway.Address) (err error) {
		s.DNS, err = dns.Listen(dns.Config{Address: address, Zones: c.StringSlice("dns-zone"), Scope: c.String("dns-scope")})
		return err
	})
}

func withAddress(c *cli.Context, flag string, listen func(gateway.Address) error) error {
	if c.String(flag) == "" {
		return nil
	}
	address, err := gateway.ParseAddress(c.String(flag))
	if err == nil {
		err = listen(address)
	}
	switch {
	case err == nil:
		return nil
	case gateway.NotFreeYet(err):
		return errkind.Unavailable("--%s: %w", flag, err)
	}
	return errkind.Invalid("--%s: %w", flag, err)
}

// Serve answers for a node on the ports, and on a socket in dir.
func (s *Set) Serve(node *waypost.Node, dir, token string) (err error) {
	if s.socket, err = api.Serve(dir, api.Handler(node)); err != nil {
		return err
	}
	var collectors []prometheus.Collector
	if s.DNS != nil {
		s.DNS.Serve(dns.Of(node))
		collectors = append(collectors, s.DNS)
	}
	if s.Web != nil {
		s.Web.Serve(node, token, collectors...)
	}
	return nil
}

// Close stops the servers. It may be called more than once.
func (s *Set) Close() (err error) {
	if s.socket != nil {
		err = s.socket.Close()
	}
	if s.Web != nil {
		err = errors.Join(err, s.Web.Close())
	}
	if s.DNS != nil {
		err = errors.Join(err, s.DNS.Close())
	}
	*s = Set{}
	return err
}

// Reachable returns the address at which this machine reaches one of its listeners.
func Reachable(listener net.Addr) *net.TCPAddr {
	addr := *listener.(*net.TCPAddr)
	switch {
	case addr.IP.Equal(net.IPv4zero):
		addr.IP = net.IPv4(127, 0, 0, 1)
	case addr.IP.IsUnspecified():
		addr.IP = net.IPv6loopback
	}
	return &addr
}
