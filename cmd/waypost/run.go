package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	golog "github.com/ipfs/go-log/v2"
	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/cmd/waypost/internal/servers"
	"github.com/waypost/waypost/cmd/waypost/internal/web"
	"github.com/waypost/waypost/internal/datadir"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/store"
)

// waitReport is how often run checks why its node is not ready.
const waitReport = 3 * time.Second

func runCommand() *cli.Command {
	return &cli.Command{
		Name:  "run",
		Usage: "run a node until a signal, then hand its records over",
		Description: "The first node writes network.key in its folder and prints the command that joins it.\n" +
			"The folder remembers the network, its peers, its ports and its site, so a restart needs none of them.\n" +
			"Every flag can also be set as WAYPOST_NAME in the environment, or as NAME = VALUE in --config.\n\n" +
			cmdline.Examples("waypost run", "waypost run --site berlin --http 8080 --dns 8053", "waypost run --join /ip4/192.0.2.1/tcp/4747/p2p/PEER_ID --secret-file network.key"),
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "listen", Usage: "listen on `MULTIADDR`", DefaultText: "as last time, or TCP and QUIC on port 4747"},
			&cli.StringSliceFlag{Name: "join", Usage: "join through the member at `MULTIADDR`, or those of /dnsaddr/NAME"},
			&cli.StringSliceFlag{Name: "announce", Usage: "have others dial `MULTIADDR` instead, as for a forwarded port"},
			&cli.StringFlag{Name: "site", Usage: "the `NAME` of where this node is: replicas span sites, and it keeps a mirror"},
			cmdline.Switch("mirror", "keep a copy of every record and of their past; --mirror=false keeps none"),
			&cli.StringFlag{Name: "history", Usage: "keep the mirror's past for `DURATION`", DefaultText: "as last time, or 90d"},
			cmdline.Switch("mdns", "find members on the local network, and be found"),
			cmdline.Switch("client", "use the network without holding records, as a node that cannot be dialled does"),
			&cli.StringFlag{Name: "secret-file", Usage: "read the network's key from `FILE`, a copy of a member's network.key"},
			cmdline.Switch("open", "start or join a network that admits anybody"),
			cmdline.OverlayFlag(),
			&cli.IntFlag{Name: "replicas", Usage: "keep the copy under each key on `N` nodes", DefaultText: "the network's, or 3"},
			&cli.IntFlag{Name: "base", Usage: "Pastry's base, `N`: 4 or 16", DefaultText: "the network's"},
			&cli.IntFlag{Name: "dims", Usage: "CAN's dimensions, `N`", DefaultText: "the network's"},
			&cli.StringFlag{Name: "proximity-ids", Usage: "carry broadcasts on IDs that follow the physical network, by `RULE`: prefix or nearest", DefaultText: "the network's, or none"},
			&cli.StringFlag{Name: "proximity-metric", Usage: "the `WEIGHTS` by which members are near, such as rtt=1,bandwidth=2", DefaultText: "rtt"},
			&cli.StringSliceFlag{Name: "tag", Usage: "show `NAME=VALUE` beside this node in every list of members"},
			&cli.StringFlag{Name: "publisher-key", Usage: "sign records with the key in `FILE`, which is made if it is missing"},
			&cli.StringSliceFlag{Name: "trust", Usage: "answer only with the records of `PUBLISHER`, as status names it"},
			&cli.StringFlag{Name: "search", Usage: "`HOW` to look for a lost copy: auto, broadcast, cw, ccw or both", DefaultText: "auto"},
			&cli.StringFlag{Name: "repair", Usage: "`HOW` to restore lost copies: range, or lazy for when they are asked for", DefaultText: "range"},
			&cli.StringFlag{Name: "cache", Usage: "keep answers for `DURATION`, even if the records change"},
			&cli.IntFlag{Name: "tree-lookup-rate", Usage: "serve at most `N` lookups a second for --scheme tree", DefaultText: "10000"},
			&cli.StringFlag{Name: "forget-after", Usage: "give up on a member that has been unreachable for `DURATION`", DefaultText: "72h, or 1h in an open network"},
			&cli.StringFlag{Name: "http", Usage: cmdline.HTTPUsage},
			&cli.StringSliceFlag{Name: "http-host", Usage: "accept HTTP requests for the host `NAME`, beside localhost and IP addresses"},
			&cli.StringFlag{Name: "dns", Usage: cmdline.DNSUsage},
			&cli.StringSliceFlag{Name: "dns-zone", Usage: "answer DNS only for `ZONE`, and for waypost", DefaultText: "every name"},
			&cli.StringFlag{Name: "dns-scope", Usage: "answer DNS from the records of the scope `NAME`"},
			&cli.StringFlag{Name: "config", Usage: "read flags from `FILE`"},
		},
		Before: cmdline.ApplySettings,
		Action: runNode,
	}
}

func nodeConfig(c *cli.Context) (config waypost.Config, err error) {
	config = waypost.Config{
		DataDir:  cmdline.DataDir(c),
		Listen:   c.StringSlice("listen"),
		Join:     c.StringSlice("join"),
		Announce: c.StringSlice("announce"),
		MDNS:     c.Bool("mdns"),
		Client:   c.Bool("client"),
		Open:     c.Bool("open"),
		Overlay:  c.String("overlay"),
		Replicas: c.Int("replicas"),
		Base:     c.Int("base"),
		Dims:     c.Int("dims"),
		Trust:    c.StringSlice("trust"),
		Search:   c.String("search"),
		Repair:   c.String("repair"),
		Site:     c.String("site"),

		ProximityIDs:    c.String("proximity-ids"),
		ProximityMetric: c.String("proximity-metric"),
		TreeLookupRate:  c.Int("tree-lookup-rate"),
	}
	if config.Tags, err = cmdline.Pairs(c, "tag"); err != nil {
		return config, err
	}
	for _, flag := range []string{"--replicas", "--base", "--dims", "--tree-lookup-rate"} {
		if _, err := cmdline.Positive(c, flag); err != nil {
			return config, err
		}
	}
	if text := c.String("cache"); text != "0" && text != "0s" {
		if config.Cache, err = cmdline.Duration(c, "cache"); err != nil {
			return config, err
		}
	}
	if config.ForgetAfter, err = cmdline.Duration(c, "forget-after"); err != nil {
		return config, err
	}
	if c.IsSet("site") && config.Site == "" {
		return config, errkind.Invalid("--site is empty: give a name such as berlin, or leave it out")
	}
	if c.IsSet("mirror") {
		config.Mirror = new(c.Bool("mirror"))
	}
	if config.History, err = cmdline.Duration(c, "history"); err != nil {
		return config, err
	}
	if config.Secret, err = cmdline.Secret(c, "secret-file"); err != nil {
		return config, err
	}
	config.PublisherSecret, err = cmdline.Secret(c, "publisher-key")
	if errors.Is(err, fs.ErrNotExist) {
		config.PublisherSecret, err = makePublisherKey(c, c.String("publisher-key"))
	}
	return config, err
}

func makePublisherKey(c *cli.Context, path string) ([]byte, error) {
	secret := waypost.NewSecret()
	if err := store.WriteFile(path, secret); err != nil {
		return nil, errkind.Invalid("cannot make --publisher-key: %w", err)
	}
	output.Note(c, "made a new publisher key in %s: copy it to the nodes that may change this one's records", path)
	return secret, nil
}

func runNode(c *cli.Context) error {
	if _, err := cmdline.Arguments(c, 0, 0); err != nil {
		return err
	}
	config, err := nodeConfig(c)
	if err != nil {
		return err
	}
	// waypost dev serves a folder's socket without locking the folder. Check for that
	// first, or this node would start a network there and only then fail.
	if err := api.CheckFree(config.DataDir); err != nil {
		return err
	}
	showWarnings()
	founds := !datadir.HasIdentity(config.DataDir) && len(config.Join) == 0 && !config.MDNS && !config.Client
	return servers.With(c, func(ctx context.Context, srv *servers.Set) error {
		node, err := waypost.New(config)
		if err != nil {
			return err
		}
		if founds {
			output.Note(c, "starting a new network, since the folder is new and there is no --join. If this machine was a member of another, start it again with --join")
		}
		err = serveNode(ctx, c, srv, node)
		// The servers close first, so that resolvers turn to another server during the hand-over.
		return errors.Join(err, srv.Close(), node.Close())
	})
}

func serveNode(ctx context.Context, c *cli.Context, srv *servers.Set, node *waypost.Node) (err error) {
	var token, tokenPath string
	if srv.Web != nil {
		if token, tokenPath, err = web.LoadToken(cmdline.DataDir(c)); err != nil {
			return errkind.Invalid("--http: %w", err)
		}
	}
	if err := srv.Serve(node, cmdline.DataDir(c), token); err != nil {
		return err
	}
	if srv.Web != nil {
		// Only the token's path is printed, because a node's output often goes to a log.
		output.Note(c, "http: http://%s/ (its token is in %s)", srv.Web.Addr(), tokenPath)
	}
	if srv.DNS != nil {
		output.Note(c, "dns: %s", srv.DNS.Addr())
	}
	output.Warnings(c, api.StatusOf(node))
	if err := awaitReady(ctx, c, node); err != nil || ctx.Err() != nil {
		return err
	}
	if err := showReady(c, api.StatusOf(node)); err != nil {
		return err
	}
	if err := node.Wait(ctx); err != nil {
		return err
	}
	output.Note(c, "handing records over; a second signal stops the node at once")
	return nil
}

// showWarnings logs what an operator should see, such as a peer with the wrong
// key. By default go-log shows only errors.
func showWarnings() {
	if os.Getenv("GOLOG_LOG_LEVEL") == "" {
		_ = golog.SetLogLevelRegex("^waypost", "warn") // both are valid
	}
}

// awaitReady says what the node waits for, whenever that changes.
func awaitReady(ctx context.Context, c *cli.Context, node *waypost.Node) error {
	for said := ""; ctx.Err() == nil; {
		waiting, cancel := context.WithTimeout(ctx, waitReport)
		err := node.WaitReady(waiting)
		gaveUp := waiting.Err() != nil
		cancel()
		if err == nil || !gaveUp {
			return err
		}
		if reason := api.StatusOf(node).Waiting; reason != said && reason != "" {
			said = reason
			output.Note(c, "not ready: %s", reason)
		}
	}
	return nil
}

func showReady(c *cli.Context, status api.Status) error {
	return output.Show(c, status, func(p *output.Page) {
		p.Line("ready: %s (%s)", status.PeerID, output.DescribeNetwork(status))
		p.Field("address", status.Addrs...)
		p.Field("site", status.Site)
		p.Client(status)
		if len(status.Addrs) == 0 {
			return
		}
		p.Line("")
		site := ""
		if status.Site != "" {
			site = " --site SITE"
		}
		if status.Open {
			p.Line("To add a node, run:")
			p.Line("  waypost run --join %s --open%s", status.Addrs[0], site)
			return
		}
		p.Line("To add a node, copy network.key to its machine, or give it another --data on this one, and run:")
		p.Line("  waypost run --join %s --secret-file %s%s", status.Addrs[0], output.ShellWord(filepath.Join(cmdline.DataDir(c), datadir.NetworkKeyFile)), site)
	})
}
