package main

import (
	"errors"
	"net"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/gateway"
	"github.com/waypost/waypost/internal/gateway/dns"
	"github.com/waypost/waypost/internal/gateway/web"
)

const (
	httpUsage = "serve the page, the API and metrics on `[HOST:]PORT`, which with no HOST is loopback"
	dnsUsage  = "answer DNS over UDP and TCP on `[HOST:]PORT`, which with no HOST is loopback"
)

// gateways are the servers that a command's flags ask for. Either may be nil.
type gateways struct {
	web *web.Server
	dns *dns.Server
}

// openGateways takes the ports, so that a mistake shows before a node joins anything.
func openGateways(c *cli.Context) (*gateways, error) {
	for _, flag := range []string{"http-host", "dns-zone", "dns-scope"} {
		if needed, _, _ := strings.Cut(flag, "-"); c.IsSet(flag) && c.String(needed) == "" {
			return nil, errkind.Invalid("--%s does nothing without --%s: give that a port", flag, needed)
		}
	}
	g := new(gateways)
	err := withAddress(c, "http", func(address gateway.Address) (err error) {
		g.web, err = web.Listen(web.Config{Address: address, Hosts: c.StringSlice("http-host")})
		return err
	})
	if err != nil {
		return nil, err
	}
	err = withAddress(c, "dns", func(address gateway.Address) (err error) {
		g.dns, err = dns.Listen(dns.Config{Address: address, Zones: c.StringSlice("dns-zone"), Scope: c.String("dns-scope")})
		return err
	})
	if err != nil {
		return nil, errors.Join(err, g.close())
	}
	return g, nil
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

func (g *gateways) serve(node *waypost.Node, token string) {
	var collectors []prometheus.Collector
	if g.dns != nil {
		g.dns.Serve(node)
		collectors = append(collectors, g.dns)
	}
	if g.web != nil {
		g.web.Serve(node, token, collectors...)
	}
}

// serveFolder serves a node that has a folder. Only the token's path is printed,
// because a node's output often goes to a log.
func (g *gateways) serveFolder(c *cli.Context, node *waypost.Node, dir string) (err error) {
	var token, path string
	if g.web != nil {
		if token, path, err = web.LoadToken(dir); err != nil {
			return errkind.Invalid("--http: %w", err)
		}
	}
	g.serve(node, token)
	if g.web != nil {
		note(c, "http: http://%s/ (its token is in %s)", g.web.Addr(), path)
	}
	if g.dns != nil {
		note(c, "dns: %s", g.dns.Addr())
	}
	return nil
}

// close may be called more than once.
func (g *gateways) close() (err error) {
	if g.web != nil {
		err = g.web.Close()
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
