package node

import (
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/version"
	"github.com/waypost/waypost/overlays/proximity"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/roster"
	"github.com/waypost/waypost/protocols/status"
)

const (
	// A private network waits out a weekend for a member. In an open one, members come and go.
	defaultForgetAfter = 72 * time.Hour
	openForgetAfter    = time.Hour
	minForgetAfter     = time.Second
)

// Config has the fields of waypost.Config, which documents them. That package
// converts one to the other, so the compiler keeps the two alike.
type Config struct {
	DataDir string

	Host                   host.Host
	Listen, Announce, Join []string
	MDNS, Client           bool

	Secret []byte
	Open   bool

	Overlay              string
	Replicas, Base, Dims int
	ProximityIDs         string

	ProximityMetric string
	Tags            map[string]string

	PublisherSecret []byte
	Trust           []string
	Search, Repair  string
	Cache           time.Duration

	TreeLookupRate int

	ForgetAfter time.Duration

	Site    string
	Mirror  *bool
	History time.Duration
}

// Plan validates a configuration without touching the disk or the network. It
// returns the stack's configuration, which [Start] completes from the data folder.
func (c *Config) Plan() (plan stack.Config, err error) {
	if err = c.planAddrs(&plan); err != nil {
		return plan, err
	}
	if plan.Params, err = c.params(); err != nil {
		return plan, err
	}
	if err = c.planCast(&plan); err != nil {
		return plan, err
	}
	plan.Services = new(stack.ServicesConfig)
	if plan.Services.Tree, err = c.tree(); err != nil {
		return plan, err
	}
	if c.ForgetAfter < 0 || c.ForgetAfter > 0 && c.ForgetAfter < minForgetAfter {
		return plan, errkind.Invalid("Config.ForgetAfter cannot be %s: give at least %s", c.ForgetAfter, minForgetAfter)
	}
	plan.Roster = &roster.Config{ForgetAfter: c.ForgetAfter, Release: version.String()}
	if err = c.checkSite(); err != nil {
		return plan, err
	}
	plan.Permanent = p2p.NotAdmitted
	plan.Records, err = c.records()
	return plan, err
}

// planAddrs reads the addresses in a configuration, and puts the members that
// they name in the plan.
func (c *Config) planAddrs(plan *stack.Config) (err error) {
	switch {
	case c.Host != nil && len(c.Listen) > 0:
		return errkind.Invalid("Config.Listen is for a host that the node makes: have your own Config.Host listen instead")
	case c.Client && len(c.Announce) > 0:
		return errkind.Invalid("nobody dials a client, so it announces no address: give Config.Client or Config.Announce, not both")
	}
	if _, err = p2p.ParseListen(c.Listen); err != nil {
		return err
	}
	if _, err = p2p.ParseAnnounce(c.Announce); err != nil {
		return err
	}
	plan.Join, _, err = p2p.ParseJoin(c.Join)
	return err
}

// params returns the network parameters that the configuration asks for.
func (c *Config) params() (*stack.Params, error) {
	for _, count := range []struct {
		name  string
		value int
	}{{"replicas", c.Replicas}, {"base", c.Base}, {"dims", c.Dims}} {
		if count.value < 0 || count.value > math.MaxInt16 {
			return nil, errkind.Invalid("%s cannot be %d: give a small positive number", count.name, count.value)
		}
	}
	params := &stack.Params{
		Overlay: c.Overlay, Replicas: uint32(c.Replicas), Base: uint32(c.Base), Dims: uint32(c.Dims),
		ProximityIds: c.ProximityIDs,
	}
	// Base and Dims can be checked only against an overlay, which a joining node may
	// not know yet. It then checks the rest.
	known := params
	if c.Overlay == "" {
		known = &stack.Params{Replicas: params.Replicas, ProximityIds: params.ProximityIds}
	}
	_, err := known.Complete()
	return params, err
}

// planCast adds the settings for status and proximity IDs to a plan.
func (c *Config) planCast(plan *stack.Config) error {
	tags, err := status.NewTags(c.Tags)
	if err != nil {
		return errkind.Invalid("%w", err)
	}
	plan.Status = &status.Config{Tags: tags}
	if c.ProximityMetric == "" {
		return nil
	}
	if plan.Metric, err = proximity.ParseMetric(c.ProximityMetric); err != nil {
		return errkind.Invalid("%w", err)
	}
	if plan.Metric.Hops > 0 {
		return errkind.Invalid("a real node cannot count hops, only the simulator can: weigh rtt and bandwidth")
	}
	return nil
}

// tree returns the settings for the scheme "tree".
func (c *Config) tree() (config rangetree.Config, err error) {
	if c.TreeLookupRate < 0 || c.TreeLookupRate > rangetree.MaxLookupRate {
		return config, errkind.Invalid("the tree's lookup rate cannot be %d: use 1 to %d a second", c.TreeLookupRate, rangetree.MaxLookupRate)
	}
	if c.TreeLookupRate > 0 {
		config.LookupTime = time.Second / time.Duration(c.TreeLookupRate)
	}
	return config, nil
}

// records returns the settings for records, all except the publisher.
func (c *Config) records() (config gnls.Config, err error) {
	config = gnls.Config{Cache: c.Cache}
	if c.Cache < 0 {
		return config, errkind.Invalid("the cache cannot last %s: give a positive time, or 0 for none", c.Cache)
	}
	for _, name := range c.Trust {
		id, err := peer.Decode(name)
		if err != nil {
			return config, errkind.Invalid("cannot trust %.80q, which is no publisher's name: Node.Status on a node gives its publisher", name)
		}
		config.Trust = append(config.Trust, id.String())
	}
	if config.Search, err = gnls.ParseSearch(c.Search); err != nil {
		return config, errkind.Invalid("%w", err)
	}
	if config.Repair, err = gnls.ParseRepair(c.Repair); err != nil {
		return config, errkind.Invalid("%w", err)
	}
	return config, nil
}
