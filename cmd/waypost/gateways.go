package main

import (
	"context"
	"errors"
	"net"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/dns"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway"
	"github.com/waypost/waypost/cmd/waypost/internal/web"
	"github.com/waypost/waypost/internal/errkind"
)

const (
	httpUsage = "serve the page, the API and metrics on `[HOST:]PORT`, which with no HOST is loopback"
	dnsUsage  = "answer DNS over UDP and TCP on `[HOST:]PORT`, which with no HOST is loopback"
)

// gateways are the ways into a command's node. Web and dns are nil unless its flags ask for them.
type gateways struct {
	socket *api.Socket
	web    *web.Server
	dns    *dns.Server
}

// withGateways runs a command that serves until a signal. It takes the ports
// first, so that a mistake shows before a node joins anything.
func withGateways(c *cli.Context, run func(context.Context, *gateways) error) error {
	g := new(gateways)
	err := g.listen(c)
	if err == nil {
		ctx, stop := untilSignal(c)
		defer stop()
		err = run(ctx, g)
	}
	return errors.Join(err, g.close())
}

func (g *gateways) listen(c *cli.Context) error {
	for _, flag := range []string{"http-host", "dns-zone", "dns-scope"} {
		if needed, _, _ := strings.Cut(flag, "-"); c.IsSet(flag) && c.String(needed) == "" {
			return errkind.Invalid("--%s does nothing without --%s: give that a port", flag, needed)
		}
	}
	err := withAddress(c, "http", func(address gateway.Address) (err error) {
		g.web, err = web.Listen(web.Config{Address: address, Hosts: c.StringSlice("http-host")})
		return err
	})
	if err != nil {
		return err
	}
	return withAddress(c, "dns", func(address gateway.Address) (err error) {
		g.dns, err = dns.Listen(dns.Config{Address: address, Zones: c.StringSlice("dns-zone"), Scope: c.String("dns-scope")})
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
	if err != nil {
		return errkind.Invalid("--%s: %w", flag, err)
	}
	return nil
}

// serve answers for a node on the ports, and on a socket in dir.
func (g *gateways) serve(node *waypost.Node, dir, token string) (err error) {
	if g.socket, err = api.Serve(dir, api.Handler(node)); err != nil {
		return err
	}
	var collectors []prometheus.Collector
	if g.dns != nil {
		g.dns.Serve(node)
		collectors = append(collectors, g.dns)
	}
	if g.web != nil {
		g.web.Serve(node, token, collectors...)
	}
	return nil
}

// close may be called more than once.
func (g *gateways) close() (err error) {
	if g.socket != nil {
		err = g.socket.Close()
	}
	if g.web != nil {
		err = errors.Join(err, g.web.Close())
	}
	if g.dns != nil {
		err = errors.Join(err, g.dns.Close())
	}
	*g = gateways{}
	return err
}

// reachable returns the address at which this machine reaches one of its listeners.
func reachable(listener net.Addr) *net.TCPAddr {
	addr := *listener.(*net.TCPAddr)
	switch {
	case addr.IP.Equal(net.IPv4zero):
		addr.IP = net.IPv4(127, 0, 0, 1)
	case addr.IP.IsUnspecified():
		addr.IP = net.IPv6loopback
	}
	return &addr
}
