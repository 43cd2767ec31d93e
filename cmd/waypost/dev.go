package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/cmd/waypost/internal/cmdline"
	"github.com/waypost/waypost/cmd/waypost/internal/devnet"
	"github.com/waypost/waypost/cmd/waypost/internal/output"
	"github.com/waypost/waypost/cmd/waypost/internal/servers"
	"github.com/waypost/waypost/cmd/waypost/internal/web"
	"github.com/waypost/waypost/internal/datadir"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/records"
)

const (
	maxDevNodes = 256
	// goRun runs the program from the root of a checkout.
	goRun = "go run ./cmd/waypost"
)

func devCommand() *cli.Command {
	return &cli.Command{
		Name:      "dev",
		Usage:     "run a whole network on loopback, to try things out",
		ArgsUsage: "[FILE]...",
		Description: "It has two sites. It loads the files or a sample with some history, shows real lookups, and stays up for other commands,\n" +
			"its web page and DNS. Nothing is kept.\n\n" + cmdline.Examples("waypost dev --once", "waypost dev --nodes 16 --overlay chord /etc/hosts"),
		Flags: []cli.Flag{
			&cli.IntFlag{Name: "nodes", Usage: "run `N` nodes", Value: 8},
			cmdline.OverlayFlag(),
			&cli.StringFlag{Name: "http", Usage: cmdline.HTTPUsage, Value: "0", DefaultText: "a free port"},
			&cli.StringFlag{Name: "dns", Usage: cmdline.DNSUsage, Value: "0", DefaultText: "a free port"},
			cmdline.Switch("once", "exit after the lookups"),
		},
		Action: runDev,
	}
}

func runDev(c *cli.Context) error {
	size := c.Int("nodes")
	if size < 1 || size > maxDevNodes {
		return errkind.Invalid("--nodes cannot be %d: give 1 to %d, or use `waypost sim` for more", size, maxDevNodes)
	}
	return servers.With(c, func(ctx context.Context, srv *servers.Set) (err error) {
		var network devnet.Network
		defer func() { err = errors.Join(err, srv.Close(), network.Close()) }()
		if err := network.Grow(ctx, size, c.String("overlay")); err != nil {
			return err
		}
		output.Note(c, "started %s on loopback (%s), at %s", output.Plural(size, "node", "nodes"), output.DescribeNetwork(api.StatusOf(network[0])),
			output.Plural(min(size, len(devnet.Sites)), "site", "sites"))
		shown, err := network.Load(ctx, c)
		if err != nil {
			return err
		}
		if err := network.Demonstrate(ctx, c, shown); err != nil || c.Bool("once") {
			return err
		}
		return serveDev(ctx, c, srv, network[0], shown)
	})
}

// serveDev lets other commands reach a node of the network, until a signal.
func serveDev(ctx context.Context, c *cli.Context, srv *servers.Set, node *waypost.Node, shown records.Record) (err error) {
	dir, dataFlag := cmdline.DataDir(c), ""
	if datadir.HasIdentity(dir) {
		// Commands that are meant for a real node must never reach this one.
		if dir, err = os.MkdirTemp("", "waypost-dev-"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
	} else if err := os.MkdirAll(dir, 0o700); err != nil {
		return errkind.Invalid("cannot use the data folder: %w. Name another with --data", err)
	}
	if c.IsSet("data") || dir != cmdline.DataDir(c) {
		dataFlag = " --data " + output.ShellWord(dir)
	}
	if srv.Web != nil {
		// The page is a real service, and gives the list of services something to show.
		if _, err := node.Advertise(ctx, waypost.Service{Name: "page", Addr: "http://" + servers.Reachable(srv.Web.Addr()).String()}); err != nil {
			return err
		}
	}
	token := web.NewToken()
	if err := srv.Serve(node, dir, token); err != nil {
		return err
	}
	var past []string
	if c.NArg() == 0 {
		var err error
		if past, err = pastCommands(ctx, node); err != nil {
			return err
		}
	}
	suggest(c, srv, dataFlag, token, shown, past)
	<-ctx.Done()
	return nil
}

// pastCommands returns the commands that ask who had the sample's address.
func pastCommands(ctx context.Context, node *waypost.Node) ([]string, error) {
	address, _ := records.ParseKey(devnet.PastAddress)
	h, err := node.History(ctx, "", address)
	if err != nil {
		return nil, err
	}
	return []string{"history " + devnet.PastAddress, "get " + devnet.PastAddress + " --at " + output.Time(h.Periods[0].From)}, nil
}

// suggest says how to reach the record that was shown: by a command, through DNS and on the page.
func suggest(c *cli.Context, srv *servers.Set, dataFlag, token string, shown records.Record, past []string) {
	program, where := "waypost", "In another terminal"
	if executable, err := os.Executable(); err == nil {
		program = commandFor(executable)
	}
	if program == goRun {
		where += ", in this folder"
	}
	output.Note(c, "")
	output.Note(c, "The network stays up until Ctrl-C. %s, try:", where)
	if len(shown.Keys) > 0 {
		query := output.ShellWord(shown.Keys[0].String())
		if shown.Scope != "" {
			query += " --scope " + output.ShellWord(shown.Scope)
		}
		output.Note(c, "  %s get %s%s", program, query, dataFlag)
	}
	for _, command := range append(past, "conflicts", "watch", "status") {
		output.Note(c, "  %s %s%s", program, command, dataFlag)
	}
	if srv.DNS != nil {
		at, question := servers.Reachable(srv.DNS.Addr()), "page.service.waypost SRV"
		if names := shown.Values(records.DNS); len(names) > 0 && shown.Scope == "" {
			question = names[0]
		}
		output.Note(c, "  dig @%s -p %d %s", at.IP, at.Port, question)
	}
	if srv.Web != nil {
		output.Note(c, "")
		output.Note(c, "The page: http://%s/#token=%s", servers.Reachable(srv.Web.Addr()), token)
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
	return output.ShellWord(executable)
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
