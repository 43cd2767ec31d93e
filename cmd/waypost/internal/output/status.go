package output

import (
	"fmt"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/internal/inspect"
)

// Warnings prints a node's warnings on standard error.
func Warnings(c *cli.Context, status api.Status) {
	for _, warning := range status.Warnings {
		Note(c, "warning: %s", warning)
	}
}

// Status adds a node's status.
func (p *Page) Status(s api.Status) {
	p.Field("peer", s.PeerID)
	p.Field("address", s.Addrs...)
	if s.Ready {
		p.Field("ready", "yes")
	} else {
		p.Field("ready", "no: "+s.Waiting)
	}
	p.Field("health", s.Health)
	if s.Overlay != "" {
		p.Field("network", DescribeNetwork(s))
	}
	p.Field("site", s.Site)
	p.Client(s)
	p.Field("publisher", s.Publisher)
	p.Field("peers", strconv.Itoa(s.Peers))
	if s.Unreachable > 0 {
		p.Field("missing", Plural(s.Unreachable, "member is", "members are")+" unreachable")
	}
	p.Field("copies", strconv.Itoa(s.Copies))
	if s.Mirror != nil {
		p.Field("mirror", describeMirror(s.Mirror))
	}
	p.Field("version", s.Version)
	if s.Tree != nil {
		p.Field("tree", describeTree(s.Tree))
	}
	if s.Forged+s.Replayed > 0 {
		p.Line("%-10s %d forged and %d replayed messages", "dropped", s.Forged, s.Replayed)
	}
}

// Client adds why the node is a client, if it is one.
func (p *Page) Client(s api.Status) {
	if s.Client {
		p.Field("client", "owns no keys, because "+s.ClientReason)
	}
}

// DescribeNetwork returns a network's parameters in a few words.
func DescribeNetwork(s api.Status) string {
	access := "private"
	if s.Open {
		access = "open"
	}
	return access + ", " + s.Overlay + ", " + Plural(s.Replicas, "replica", "replicas")
}

// DescribeMember returns a member's state in a few words.
func DescribeMember(m api.Member) string {
	heard := fmt.Sprintf("heard %s ago", (time.Duration(m.AgeMS) * time.Millisecond).Round(time.Second))
	switch {
	case m.LastHeard == nil && m.State == waypost.StateUnreachable:
		return "unreachable"
	case m.State == waypost.StateUnreachable:
		return "unreachable, last " + heard
	case m.Aside:
		return "has stepped aside and owns no keys, " + heard
	}
	return fmt.Sprintf("load %.1f, %s, %s", m.Load, Plural(m.Copies, "copy", "copies"), heard)
}

func describeMirror(m *waypost.MirrorStatus) string {
	if m.LagMS == 0 {
		return Plural(m.Records, "record", "records") + ", up to date"
	}
	return fmt.Sprintf("%s, up to %s behind", Plural(m.Records, "record", "records"), (time.Duration(m.LagMS+999) * time.Millisecond).Truncate(time.Second))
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
	words += fmt.Sprintf(", with %s, at %.0f%% load", Plural(s.Children, "child", "children"), 100*s.Load)
	if s.SpreadRange+s.CoreRange > 0 {
		words += fmt.Sprintf(", spread range %d, core range %d", s.SpreadRange, s.CoreRange)
	}
	return words
}
