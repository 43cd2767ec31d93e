package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/internal/inspect"
)

// statusTimeout is for a node that has stopped without closing its socket.
const statusTimeout = 10 * time.Second

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:        "status",
		Usage:       "describe this node",
		Description: examples("waypost status --wait 30s --json"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "wait", Usage: "wait up to `DURATION` until the node has started and is ready, or else exit 3"},
		},
		Action: showStatus,
	}
}

func showStatus(c *cli.Context) error {
	if _, err := arguments(c, 0, 0); err != nil {
		return err
	}
	wait, err := duration(c, "wait")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.Context, cmp.Or(wait, statusTimeout))
	defer cancel()
	ask := client(c).Status
	if wait > 0 {
		ask = client(c).WaitReady
	}
	status, err := ask(ctx)
	if status.PeerID == "" {
		return err
	}
	warnOf(c, status)
	return cmp.Or(show(c, status, func(p *page) { p.status(status) }), err)
}

func warnOf(c *cli.Context, status api.Status) {
	for _, warning := range status.Warnings {
		note(c, "warning: %s", warning)
	}
}

func (p *page) status(s api.Status) {
	p.field("peer", s.PeerID)
	p.field("address", s.Addrs...)
	if s.Ready {
		p.field("ready", "yes")
	} else {
		p.field("ready", "no: "+s.Waiting)
	}
	if s.Overlay != "" {
		p.field("network", describeNetwork(s))
	}
	p.client(s)
	p.field("publisher", s.Publisher)
	p.field("peers", strconv.Itoa(s.Peers))
	p.field("copies", strconv.Itoa(s.Copies))
	if s.Tree != nil {
		p.field("tree", describeTree(s.Tree))
	}
	if s.Forged+s.Replayed > 0 {
		p.line("%-10s %d forged and %d replayed messages", "dropped", s.Forged, s.Replayed)
	}
}

func (p *page) client(s api.Status) {
	if s.Client {
		p.field("client", "owns no keys, because "+s.ClientReason)
	}
}

func describeNetwork(s api.Status) string {
	access := "private"
	if s.Open {
		access = "open"
	}
	return access + ", " + s.Overlay + ", " + plural(s.Replicas, "replica", "replicas")
}

func describeTree(s *inspect.Tree) string {
	switch {
	case s.Level == 0 && s.Parent == "":
		return "a proxy that is looking for a server"
	case s.Level == 0:
		return "a proxy of " + s.Parent
	}
	words := fmt.Sprintf("a server of level %d under %s", s.Level, s.Parent)
	if s.Parent == "" {
		words = fmt.Sprintf("a root of level %d", s.Level)
	}
	words += fmt.Sprintf(", with %s, at %.0f%% load", plural(s.Children, "child", "children"), 100*s.Load)
	if s.SpreadRange+s.CoreRange > 0 {
		words += fmt.Sprintf(", spread range %d, core range %d", s.SpreadRange, s.CoreRange)
	}
	return words
}
