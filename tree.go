package waypost

import (
	"time"

	"github.com/waypost/waypost/discovery/rangetree"
)

// TreeStatus is a node's place in the scheme "tree".
type TreeStatus struct {
	// Level is the highest at which the node runs a server, or 0 if it runs none.
	Level int `json:"level"`
	// Parent is a peer ID. A server with none is a root.
	Parent   string `json:"parent,omitempty"`
	Children int    `json:"children"`
	// Load is the share of [Config.TreeLookupRate] that is in use.
	Load float64 `json:"load"`
	// SpreadRange and CoreRange are how many rings of neighbouring servers hold
	// hints and replicates of this node's. They are zero unless a crowd asks.
	SpreadRange int `json:"spread_range"`
	CoreRange   int `json:"core_range"`
}

func treeStatus(s rangetree.State) *TreeStatus {
	if !s.Awake {
		return nil
	}
	return &TreeStatus{Level: s.Level, Parent: s.Parent.String(), Children: s.Children, Load: s.Load, SpreadRange: s.Spread, CoreRange: s.Core}
}

func (c *Config) tree() (rangetree.Config, error) {
	config := rangetree.Config{Fixed: c.TreeFixed}
	if c.TreeLookupRate < 0 || c.TreeLookupRate > rangetree.MaxLookupRate {
		return config, invalid("the tree's lookup rate cannot be %d: use 1 to %d a second", c.TreeLookupRate, rangetree.MaxLookupRate)
	}
	if c.TreeLookupRate > 0 {
		config.LookupTime = time.Second / time.Duration(c.TreeLookupRate)
	}
	return config, nil
}
