package node

import (
	"cmp"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/protocols/status"
)

const (
	defaultHistory = 90 * 24 * time.Hour
	minHistory     = time.Second
	// maxHistoryBytes holds about a million changes of usual records.
	maxHistoryBytes = 1 << 30
)

// siteSettings are those that the folder remembers, since a restart without them would move
// copies, or drop history.
type siteSettings struct {
	name    string
	mirror  *bool         // nil follows the site
	history time.Duration // 0 is the default
}

func (s siteSettings) keepsMirror() bool {
	if s.mirror != nil {
		return *s.mirror
	}
	return s.name != ""
}

func (c *Config) checkSite() error {
	if err := status.CheckSite(c.Site); c.Site != "" && err != nil {
		return errkind.Invalid("%w", err)
	}
	if c.History < 0 || c.History > 0 && c.History < minHistory {
		return errkind.Invalid("Config.History cannot be %s: give at least %s", c.History, minHistory)
	}
	return nil
}

// planSite adds the node's site and mirror to the plan. It reports whether the folder has no mirrored record.
func (n *Node) planSite(config *Config, plan *stack.Config) (empty bool, err error) {
	last := &n.dir.Last
	n.site = siteSettings{cmp.Or(config.Site, last.Site), last.Mirror, cmp.Or(config.History, time.Duration(last.HistoryMS)*time.Millisecond)}
	if config.Mirror != nil {
		n.site.mirror = new(*config.Mirror)
	} else if config.Site != "" {
		n.site.mirror = nil
	}
	if config.History != 0 && !n.site.keepsMirror() {
		return false, errkind.Invalid("Config.History does nothing without a mirror: give Config.Mirror too")
	}
	plan.Roster.Site = n.site.name
	plan.Mirror = &mirror.Config{
		History: cmp.Or(n.site.history, defaultHistory), MaxHistoryBytes: maxHistoryBytes, Resumed: last.Mirrored,
		Scratch: n.dir.OpenScratch, Trust: plan.Records.Trust,
	}
	if !n.site.keepsMirror() {
		// A mirror would hand its records to whatever network it is next turned on in.
		return !n.dir.HasMirror(), nil
	}
	if plan.Mirror.Store, err = n.dir.OpenMirror(); err != nil {
		return false, err
	}
	return mirror.Empty(plan.Mirror.Store)
}

// BeginWatch counts a watcher until end is called. Both do nothing once the node is closed.
func (n *Node) BeginWatch() (end func()) {
	if n.onLoop(n.Stack.Mirror.BeginWatch) != nil {
		return func() {}
	}
	return func() { _ = n.onLoop(n.Stack.Mirror.EndWatch) }
}

// MirrorStatus has the fields of waypost.MirrorStatus, which documents them.
type MirrorStatus = struct {
	Records int   `json:"records"`
	LagMS   int64 `json:"lag_ms"`
}
