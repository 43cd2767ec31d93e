package main

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	golog "github.com/ipfs/go-log/v2"
	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/web"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/store"
)

const (
	// waitReport spaces the looks at why a node is not ready.
	waitReport = 3 * time.Second
	// maxSecretFile is above the longest secret, so that the node says what is wrong.
	maxSecretFile = 64 << 10
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name:  "run",
		Usage: "run a node until a signal, then hand its records over",
		Description: "The first node writes network.key in its folder and prints the command that joins it.\n" +
			"The folder remembers the network, its peers and its ports, so a restart needs none of them.\n" +
			"Every flag can also be set as WAYPOST_NAME in the environment, or as NAME = VALUE in --config.\n\n" +
			examples("waypost run", "waypost run --http 8080 --dns 8053", "waypost run --join /ip4/192.0.2.1/tcp/4747/p2p/PEER_ID --secret-file network.key"),
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "listen", Usage: "listen on `MULTIADDR`", DefaultText: "as last time, or TCP and QUIC on port 4747"},
			&cli.StringSliceFlag{Name: "join", Usage: "join through the member at `MULTIADDR`, or those of /dnsaddr/NAME"},
			&cli.StringSliceFlag{Name: "announce", Usage: "have others dial `MULTIADDR` instead, as for a forwarded port"},
			switchFlag("mdns", "find members on the local network, and be found"),
			switchFlag("client", "use the network without holding records, as a node that cannot be dialled does"),
			&cli.StringFlag{Name: "secret-file", Usage: "read the network's key from `FILE`, a copy of a member's network.key"},
			switchFlag("open", "start or join a network that admits anybody"),
			overlayFlag(),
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
			&cli.StringFlag{Name: "http", Usage: httpUsage},
			&cli.StringSliceFlag{Name: "http-host", Usage: "accept HTTP requests for the host `NAME`, beside localhost and IP addresses"},
			&cli.StringFlag{Name: "dns", Usage: dnsUsage},
			&cli.StringSliceFlag{Name: "dns-zone", Usage: "answer DNS only for `ZONE`, and for waypost", DefaultText: "every name"},
			&cli.StringFlag{Name: "dns-scope", Usage: "answer DNS from the records of the site `NAME`"},
			&cli.StringFlag{Name: "config", Usage: "read flags from `FILE`"},
		},
		Before: applySettings,
		Action: runNode,
	}
}

func overlayFlag() cli.Flag {
	return &cli.StringFlag{Name: "overlay", Usage: "a new network's overlay, `NAME`: pastry, chord or can", DefaultText: "pastry"}
}

func nodeConfig(c *cli.Context) (config waypost.Config, err error) {
	config = waypost.Config{
		DataDir:  dataDir(c),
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

		ProximityIDs:    c.String("proximity-ids"),
		ProximityMetric: c.String("proximity-metric"),
		TreeLookupRate:  c.Int("tree-lookup-rate"),
	}
	if config.Tags, err = pairs(c, "tag"); err != nil {
		return config, err
	}
	for _, flag := range []string{"--replicas", "--base", "--dims", "--tree-lookup-rate"} {
		if _, err := positive(c, flag); err != nil {
			return config, err
		}
	}
	if text := c.String("cache"); text != "0" && text != "0s" {
		if config.Cache, err = duration(c, "cache"); err != nil {
			return config, err
		}
	}
	if config.Secret, err = readSecret(c, "secret-file"); err != nil {
		return config, err
	}
	config.PublisherSecret, err = readSecret(c, "publisher-key")
	if errors.Is(err, fs.ErrNotExist) {
		config.PublisherSecret, err = makePublisherKey(c, c.String("publisher-key"))
	}
	return config, err
}

// readSecret returns nil if the flag is not set.
func readSecret(c *cli.Context, flag string) ([]byte, error) {
	if !c.IsSet(flag) {
		return nil, nil
	}
	file, err := os.Open(c.String(flag))
	if err != nil {
		return nil, errkind.Invalid("cannot read --%s: %w", flag, err)
	}
	defer func() { _ = file.Close() }()
	secret, err := io.ReadAll(io.LimitReader(file, maxSecretFile))
	if err != nil {
		return nil, errkind.Invalid("cannot read --%s: %w", flag, err)
	}
	return secret, nil
}

func makePublisherKey(c *cli.Context, path string) ([]byte, error) {
	secret := waypost.NewSecret()
	if err := store.WriteFile(path, secret); err != nil {
		return nil, errkind.Invalid("cannot make --publisher-key: %w", err)
	}
	note(c, "made a new publisher key in %s: copy it to the nodes that may change this one's records", path)
	return secret, nil
}

func runNode(c *cli.Context) error {
	if _, err := arguments(c, 0, 0); err != nil {
		return err
	}
	config, err := nodeConfig(c)
	if err != nil {
		return err
	}
	// The nodes of dev do not lock the folder, and this one must not found a network in it and then fail.
	if err := api.CheckFree(config.DataDir); err != nil {
		return err
	}
	showWarnings()
	return withGateways(c, func(ctx context.Context, servers *gateways) error {
		node, err := waypost.New(config)
		if err != nil {
			return err
		}
		err = serveNode(ctx, c, servers, node)
		// The gateways close first, so that resolvers turn to another server during the hand-over.
		return errors.Join(err, servers.close(), node.Close())
	})
}

func serveNode(ctx context.Context, c *cli.Context, servers *gateways, node *waypost.Node) (err error) {
	var token, tokenPath string
	if servers.web != nil {
		if token, tokenPath, err = web.LoadToken(dataDir(c)); err != nil {
			return errkind.Invalid("--http: %w", err)
		}
	}
	if err := servers.serve(node, dataDir(c), token); err != nil {
		return err
	}
	if servers.web != nil {
		// Only the token's path is printed, because a node's output often goes to a log.
		note(c, "http: http://%s/ (its token is in %s)", servers.web.Addr(), tokenPath)
	}
	if servers.dns != nil {
		note(c, "dns: %s", servers.dns.Addr())
	}
	warnOf(c, api.StatusOf(node))
	if err := awaitReady(ctx, c, node); err != nil || ctx.Err() != nil {
		return err
	}
	if err := showReady(c, api.StatusOf(node)); err != nil {
		return err
	}
	if err := node.Wait(ctx); err != nil {
		return err
	}
	note(c, "handing records over; a second signal stops the node at once")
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
		patience, cancel := context.WithTimeout(ctx, waitReport)
		err := node.WaitReady(patience)
		gaveUp := patience.Err() != nil
		cancel()
		if err == nil || !gaveUp {
			return err
		}
		if waiting := api.StatusOf(node).Waiting; waiting != said && waiting != "" {
			said = waiting
			note(c, "not ready: %s", waiting)
		}
	}
	return nil
}

func showReady(c *cli.Context, status api.Status) error {
	return show(c, status, func(p *page) {
		p.line("ready: %s (%s)", status.PeerID, describeNetwork(status))
		p.field("address", status.Addrs...)
		p.client(status)
		if len(status.Addrs) == 0 {
			return
		}
		p.line("")
		if status.Open {
			p.line("To add a node, run:")
			p.line("  waypost run --join %s --open", status.Addrs[0])
			return
		}
		p.line("To add a node, copy network.key to its machine, or give it another --data on this one, and run:")
		p.line("  waypost run --join %s --secret-file %s", status.Addrs[0], shellWord(filepath.Join(dataDir(c), "network.key")))
	})
}
