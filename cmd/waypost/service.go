package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
)

func serviceCommand() *cli.Command {
	return &cli.Command{
		Name:        "service",
		Usage:       "advertise a service, or find its nearest provider",
		Description: cmdline.Examples("waypost service advertise print 10.0.0.7:631", "waypost service find print"),
		Subcommands: []*cli.Command{
			{
				Name:      "advertise",
				Usage:     "offer a service, across restarts, until it is withdrawn",
				ArgsUsage: "NAME ADDRESS",
				Description: "ADDRESS is HOST:PORT, a URL or a multiaddr. Advertising a name again replaces it.\n\n" +
					cmdline.Examples("waypost service advertise print 10.0.0.7:631 --attr colour=yes --check tcp"),
				Flags: append(schemeFlags("be found only within `HOPS`"),
					&cli.StringSliceFlag{Name: "attr", Usage: "an attribute, as `NAME=VALUE`", KeepSpace: true},
					&cli.StringFlag{Name: "ttl", Usage: "stay listed for at most `DURATION` after a crash", DefaultText: "1m"},
					&cli.StringFlag{Name: "check", Usage: "hide the service while `CHECK` fails: tcp, or an HTTP URL"},
				),
				Action: advertiseService,
			},
			{
				Name:        "find",
				Usage:       "list a service's providers, nearest first",
				ArgsUsage:   "NAME",
				Description: "A round trip marked ~ is an estimate.\n\n" + cmdline.Examples("waypost service find print --where colour=yes -n 3"),
				Flags: append(schemeFlags("search only within `HOPS`"),
					&cli.StringFlag{Name: "n", Usage: "look for `N` providers", DefaultText: "stop at the first near one, and list up to 10"},
					&cli.StringSliceFlag{Name: "where", Usage: "only providers with the attribute `NAME=VALUE`", KeepSpace: true},
				),
				Action: findService,
			},
			{
				Name:        "withdraw",
				Usage:       "end this node's advertisement of a service",
				ArgsUsage:   "NAME",
				Description: cmdline.Examples("waypost service withdraw print"),
				Action:      withdrawService,
			},
			{
				Name:        "list",
				Usage:       "list what this node advertises",
				Description: cmdline.Examples("waypost service list"),
				Action:      listServices,
			},
		},
	}
}

func schemeFlags(rangeUsage string) []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "scheme", Usage: "the `SCHEME`, the same for advertise and find: near, cpass, pass or tree", DefaultText: "near"},
		&cli.StringFlag{Name: "range", Usage: "with --scheme tree, " + rangeUsage, DefaultText: "everywhere"},
	}
}

func advertiseService(c *cli.Context) error {
	args, err := cmdline.Arguments(c, 2, 2)
	if err != nil {
		return err
	}
	s := waypost.Service{Name: args[0], Addr: args[1], Check: c.String("check"), Scheme: c.String("scheme")}
	if s.Attrs, err = cmdline.Pairs(c, "attr"); err != nil {
		return err
	}
	if s.TTL, err = cmdline.Duration(c, "ttl"); err != nil {
		return err
	}
	if s.Range, err = cmdline.Positive(c, "--range"); err != nil {
		return err
	}
	advertised, err := cmdline.Client(c).Advertise(c.Context, s)
	if err != nil {
		return err
	}
	if advertised.Problem != "" {
		output.Note(c, "warning: %s is hidden for as long as %s", advertised.Name, advertised.Problem)
	}
	return output.Show(c, advertised, func(p *output.Page) { p.Line("advertising %s at %s", advertised.Name, advertised.Addr) })
}

func findService(c *cli.Context) error {
	args, err := cmdline.Arguments(c, 1, 1)
	if err != nil {
		return err
	}
	options := waypost.FindOptions{Scheme: c.String("scheme")}
	if options.Where, err = cmdline.Pairs(c, "where"); err != nil {
		return err
	}
	if options.Limit, err = cmdline.Positive(c, "-n"); err != nil {
		return err
	}
	if options.Range, err = cmdline.Positive(c, "--range"); err != nil {
		return err
	}
	found, err := cmdline.Client(c).FindService(c.Context, args[0], options)
	if err != nil && !errors.Is(err, waypost.ErrNotFound) {
		return err
	}
	return errors.Join(err, output.Show(c, found, func(p *output.Page) {
		width := 0
		for _, provider := range found.Providers {
			width = max(width, len(provider.Addr))
		}
		for _, provider := range found.Providers {
			p.Line("%-*s  %9s  %s%s", width, provider.Addr, roundTrip(provider), provider.PeerID, attrWords(provider.Attrs))
		}
	}))
}

func roundTrip(p api.Provider) string {
	switch {
	case p.RTTMillis == nil:
		return "? ms"
	case p.Confirmed:
		return fmt.Sprintf("%.1f ms", *p.RTTMillis)
	}
	return fmt.Sprintf("~%.1f ms", *p.RTTMillis)
}

func attrWords(attrs map[string]string) string {
	var words strings.Builder
	for _, name := range slices.Sorted(maps.Keys(attrs)) {
		words.WriteString("  " + name + "=" + attrs[name])
	}
	return words.String()
}

func withdrawService(c *cli.Context) error {
	args, err := cmdline.Arguments(c, 1, 1)
	if err != nil {
		return err
	}
	withdrawal, err := cmdline.Client(c).Withdraw(c.Context, args[0])
	if err != nil {
		return err
	}
	return output.Show(c, withdrawal, func(p *output.Page) { p.Line("withdrew %s", withdrawal.Withdrawn) })
}

func listServices(c *cli.Context) error {
	if _, err := cmdline.Arguments(c, 0, 0); err != nil {
		return err
	}
	list, err := cmdline.Client(c).Services(c.Context)
	if err != nil {
		return err
	}
	return output.Show(c, list, func(p *output.Page) {
		for _, s := range list.Services {
			p.Line("%s  %s  %s%s", s.Name, s.Addr, s.Scheme, attrWords(s.Attrs))
			p.Field("  problem", s.Problem)
		}
	})
}
