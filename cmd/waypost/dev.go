package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/sources"
	"github.com/waypost/waypost/cmd/waypost/internal/web"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
	"github.com/waypost/waypost/records/importer"
)

const (
	maxDevNodes = 256
	// devPatience is how long each node may take to join.
	devPatience = time.Minute
	// shownKeys bounds the lookups that are shown.
	shownKeys = 8
	// goRun runs the program from the root of a checkout.
	goRun = "go run ./cmd/waypost"
)

//go:embed sample.jsonl
var sample []byte

func devCommand() *cli.Command {
	return &cli.Command{
		Name:      "dev",
		Usage:     "run a whole network on loopback, to try things out",
		ArgsUsage: "[FILE]...",
		Description: "It loads the files or a built-in sample, shows real lookups, and stays up for other commands,\n" +
			"its web page and DNS. Nothing is kept.\n\n" + examples("waypost dev --once", "waypost dev --nodes 16 --overlay chord /etc/hosts"),
		Flags: []cli.Flag{
			&cli.IntFlag{Name: "nodes", Usage: "run `N` nodes", Value: 8},
			overlayFlag(),
			&cli.StringFlag{Name: "http", Usage: httpUsage, Value: "0", DefaultText: "a free port"},
			&cli.StringFlag{Name: "dns", Usage: dnsUsage, Value: "0", DefaultText: "a free port"},
			switchFlag("once", "exit after the lookups"),
		},
		Action: runDev,
	}
}

// devNetwork is nodes in this process that keep their records in memory.
type devNetwork []*waypost.Node

func runDev(c *cli.Context) error {
	size := c.Int("nodes")
	if size < 1 || size > maxDevNodes {
		return errkind.Invalid("--nodes cannot be %d: give 1 to %d, or use `waypost sim` for more", size, maxDevNodes)
	}
	return withGateways(c, func(ctx context.Context, servers *gateways) (err error) {
		var network devNetwork
		defer func() { err = errors.Join(err, servers.close(), network.close()) }()
		if err := network.grow(ctx, size, c.String("overlay")); err != nil {
			return err
		}
		note(c, "started %s on loopback (%s)", plural(size, "node", "nodes"), describeNetwork(api.StatusOf(network[0])))
		shown, err := network.load(ctx, c)
		if err != nil {
			return err
		}
		if err := network.demonstrate(ctx, c, shown); err != nil || c.Bool("once") {
			return err
		}
		return network.serve(ctx, c, servers, shown)
	})
}

func (d *devNetwork) grow(ctx context.Context, size int, overlay string) error {
	config := waypost.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Secret: waypost.NewSecret(), Overlay: overlay}
	for i := range size {
		config.Tags = map[string]string{"name": fmt.Sprintf("node %d", i+1)}
		node, err := waypost.New(config)
		if err != nil {
			return err
		}
		*d = append(*d, node)
		patience, cancel := context.WithTimeout(ctx, devPatience)
		err = node.WaitReady(patience)
		cancel()
		if err != nil {
			return err
		}
		config.Join = (*d)[0].Status().Addrs
	}
	return nil
}

func (d *devNetwork) close() error {
	var all errgroup.Group
	for _, node := range *d {
		all.Go(node.Close)
	}
	return all.Wait()
}

// load stores the files' records, and returns the one that is best to show.
func (d devNetwork) load(ctx context.Context, c *cli.Context) (shown records.Record, err error) {
	read := func(name string, f sources.File) error {
		f.Options.Expired = true
		var report importer.Report
		stored, err := d[0].PutAll(ctx, func(put func(records.Record) error) (err error) {
			report, err = f.Read(func(record records.Record) error {
				if min(len(record.Keys), shownKeys) > len(shown.Keys) {
					shown = record
				}
				return put(record)
			})
			return err
		})
		if err == nil {
			note(c, "loaded %s from %s, and skipped %s", plural(stored, "record", "records"), name, plural(report.SkippedTotal, "row", "rows"))
		}
		return err
	}
	if c.NArg() == 0 {
		const name = "the sample"
		err = read(name, sources.File{Path: sources.StandardInput, Stdin: bytes.NewReader(sample), Options: importer.Options{Source: name}})
	}
	for _, path := range c.Args().Slice() {
		f := sources.File{Path: path, Stdin: c.App.Reader}
		if err = read(f.Name(), f); err != nil {
			break
		}
	}
	return shown, err
}

// devLookup is one lookup that dev shows.
type devLookup struct {
	Key  records.Key `json:"key"`
	Node int         `json:"node"`
	waypost.Answer
}

// demonstrate looks a record up by each of its keys, each time from another node.
func (d devNetwork) demonstrate(ctx context.Context, c *cli.Context, record records.Record) error {
	result := struct {
		Lookups []devLookup `json:"lookups"`
	}{[]devLookup{}}
	for i, key := range record.Keys[:min(len(record.Keys), shownKeys)] {
		at := (i + 1) % len(d)
		answer, err := d[at].Get(ctx, waypost.Query{Key: key, Scope: record.Scope})
		if err != nil {
			return err
		}
		result.Lookups = append(result.Lookups, devLookup{key, at + 1, answer})
	}
	return show(c, result, func(p *page) {
		for _, lookup := range result.Lookups {
			p.line("")
			p.line("%s, asked at node %d, found in %s:", lookup.Key, lookup.Node, plural(lookup.Hops, "hop", "hops"))
			for _, found := range lookup.Records {
				var others []string
				for _, key := range found.Keys {
					if key != lookup.Key {
						others = append(others, key.String())
					}
				}
				p.line("  %s", strings.Join(others, "  "))
			}
		}
	})
}

// serve lets other commands reach the first node, until a signal.
func (d devNetwork) serve(ctx context.Context, c *cli.Context, servers *gateways, shown records.Record) (err error) {
	dir, dataFlag := dataDir(c), ""
	if belongsToNode(dir) {
		// Commands that are meant for a real node must never reach this one.
		if dir, err = os.MkdirTemp("", "waypost-dev-"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
	} else if err := os.MkdirAll(dir, 0o700); err != nil {
		return errkind.Invalid("cannot use the data folder: %w. Name another with --data", err)
	}
	if c.IsSet("data") || dir != dataDir(c) {
		dataFlag = " --data " + shellWord(dir)
	}
	if servers.web != nil {
		// The page is a real service, and gives the list of services something to show.
		if _, err := d[0].Advertise(ctx, waypost.Service{Name: "page", Addr: "http://" + reachable(servers.web.Addr()).String()}); err != nil {
			return err
		}
	}
	token := web.NewToken()
	if err := servers.serve(d[0], dir, token); err != nil {
		return err
	}
	suggest(c, servers, dataFlag, token, shown)
	<-ctx.Done()
	return nil
}

// suggest says how to reach the record that was shown: by a command, through DNS and on the page.
func suggest(c *cli.Context, servers *gateways, dataFlag, token string, shown records.Record) {
	program, where := "waypost", "In another terminal"
	if executable, err := os.Executable(); err == nil {
		program = commandFor(executable)
	}
	if program == goRun {
		where += ", in this folder"
	}
	note(c, "")
	note(c, "The network stays up until Ctrl-C. %s, try:", where)
	if len(shown.Keys) > 0 {
		query := shellWord(shown.Keys[0].String())
		if shown.Scope != "" {
			query += " --scope " + shellWord(shown.Scope)
		}
		note(c, "  %s get %s%s", program, query, dataFlag)
	}
	note(c, "  %s status%s", program, dataFlag)
	if servers.dns != nil {
		at, question := reachable(servers.dns.Addr()), "page.service.waypost SRV"
		if names := shown.Values(records.DNS); len(names) > 0 && shown.Scope == "" {
			question = names[0]
		}
		note(c, "  dig @%s -p %d %s", at.IP, at.Port, question)
	}
	if servers.web != nil {
		note(c, "")
		note(c, "The page: http://%s/#token=%s", reachable(servers.web.Addr()), token)
	}
}

// commandFor returns what to type in a shell to run an executable of waypost.
// Someone who is trying waypost out may not have installed it.
func commandFor(executable string) string {
	if installed, err := exec.LookPath("waypost"); err == nil && sameFile(installed, executable) {
		return "waypost"
	}
	// go run keeps what it builds in a folder named go-build, or go-build and a number.
	if strings.Contains(filepath.ToSlash(executable), "/go-build") {
		if _, err := os.Stat("cmd/waypost/main.go"); err == nil {
			return goRun
		}
	}
	return shellWord(executable)
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
