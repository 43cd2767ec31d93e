package prefix

import (
	"fmt"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// MaxDigits is the largest m.
const MaxDigits = 8

// rowTimeout bounds how long a dead entry of a row holds a request up.
const rowTimeout = 2 * time.Second

var (
	protocol  = wire.NewProtocol("prefix", "1.0.0", discovery.MaxFrame)
	advertise = wire.NewSlowMethod[*Advert, *wire.Empty](protocol, 1, "advertise", overlays.RouteDeadline)
	search    = wire.NewSlowMethod[*Search, *discovery.Found](protocol, 2, "search", overlays.RouteDeadline)
	keep      = wire.NewSlowMethod[*discovery.Listings, *wire.Empty](protocol, 3, "keep", overlays.RouteDeadline)
	ask       = wire.NewMethod[*discovery.Question, *discovery.Found](protocol, 4, "ask")
)

// Config describes the overlay below, and what experiments switch off.
type Config struct {
	// DigitBits is the width of a digit: 4 for base 16, and 2 for base 4.
	DigitBits int
	// Successor says that a key belongs to the next node, as on Chord, and not to
	// the closest, as on Pastry.
	Successor bool
	// Resort also holds each advertisement, and is asked when a search has failed.
	// With nil, a search can fail as in the thesis.
	Resort *discovery.OwnerDirectory
	// NoRepair hands no lists to the node that replaces a dead table entry.
	NoRepair bool
}

// variant is PASS or CPASS with one value of m.
type variant struct {
	cumulative bool
	m          int
}

// variants are known by name on every node. The bare names have the values of m
// that did best in the thesis.
var variants = func() map[string]variant {
	all := map[string]variant{"pass": {false, 1}, "cpass": {true, 3}}
	for m := range MaxDigits + 1 {
		all[fmt.Sprint("pass:", m)], all[fmt.Sprint("cpass:", m)] = variant{false, m}, variant{true, m}
	}
	return all
}()

// first returns the level at which the variant's directory nodes begin.
func (v variant) first() int {
	if v.cumulative {
		return 0
	}
	return v.m
}

// scheme is one node's part in both schemes.
type scheme struct {
	env       *wire.Env
	overlay   overlays.Overlay
	survey    *discovery.Survey
	directory *discovery.Directory
	config    Config
	slots     map[slot]wire.Peer // the routing table as last seen; nil until a list is held
}

// Register adds "cpass" and "pass" to a node's services, and "cpass:M" and
// "pass:M" for each m.
func Register(env *wire.Env, o overlays.Overlay, s *discovery.Services, config Config) {
	p := &scheme{env: env, overlay: o, survey: s.Survey, directory: s.Directory, config: config}
	overlays.ServeAlong(o.Router(), advertise, p.passAdvert, func(_ overlays.ID, req wire.Request[*Advert, *wire.Empty]) {
		req.Reply(&wire.Empty{})
	})
	overlays.ServeAlong(o.Router(), search, p.passSearch, func(_ overlays.ID, req wire.Request[*Search, *discovery.Found]) {
		req.Reply(&discovery.Found{Messages: req.Body.Messages})
	})
	keep.Handle(env, p.serveKeep)
	ask.Handle(env, p.serveAsk)
	o.Watch(func(c overlays.Change) {
		if c&overlays.TableChanged != 0 && p.slots != nil {
			p.watchSlots()
		}
	})
	register := func(name string) {
		s.Register(name, p)
		if config.Resort != nil {
			config.Resort.Cover(name)
		}
	}
	for _, name := range []string{"cpass", "pass"} {
		register(name)
		for m := range MaxDigits + 1 {
			register(fmt.Sprint(name, ":", m))
		}
	}
}

// target returns the ID that stands for the first m digits of a service's key.
func (p *scheme) target(service string, v variant) overlays.ID {
	block := overlays.Block(discovery.Key(service), v.m*p.config.DigitBits)
	if p.config.Successor {
		return block.Low
	}
	return block.Middle()
}

func (p *scheme) digits(a, b overlays.ID) int { return a.SharedBits(b) / p.config.DigitBits }

// reach returns the last level that this node serves for a key, or -1 for a client.
func (p *scheme) reach(key overlays.ID, v variant) int {
	self := p.overlay.Self().ID
	if _, step := p.overlay.Next(self, self); step == overlays.Absent {
		return -1
	}
	return min(p.digits(self, key), v.m)
}

// row returns the directory nodes that a main-branch node calls on at one level.
// Fingers are not arranged by prefix, so there any with the prefix will do.
func (p *scheme) row(key overlays.ID, v variant, level int) []wire.Peer {
	var peers []wire.Peer
	for _, l := range discovery.RoutingTable(p.overlay) {
		if p.digits(l.Node.ID, key) >= level && (!v.cumulative || l.Role == overlays.Finger || l.Row == level) {
			peers = append(peers, l.Node.Peer)
		}
	}
	return peers
}
