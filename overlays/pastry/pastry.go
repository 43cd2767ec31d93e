package pastry

import (
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxLeaves, on each side, is how many nodes in a row may die together before
	// repair falls back on the table. Each one more costs two messages for every
	// join and death, and shortens some routes by a hop.
	maxLeaves = 16
	// heartbeatPeriod bounds how long a silent death goes unnoticed. It costs two
	// messages each time.
	heartbeatPeriod = 15 * time.Second
	// refreshPeriod spaces the checks of single table entries, up to six messages each.
	refreshPeriod = 90 * time.Second
	maxHops       = 128
)

var (
	protocol = wire.NewProtocol("pastry", "1.0.0", 4<<20)
	exchange = wire.NewMethod[*State, *State](protocol, 1, "exchange")
	update   = wire.NewMethod[*State, *wire.Empty](protocol, 2, "update")
	admit    = wire.NewMethod[*Admit, *AdmitReply](protocol, 3, "admit")
	leave    = wire.NewMethod[*wire.Empty, *wire.Empty](protocol, 4, "leave")
	hello    = wire.NewMethod[*Hello, *Hello](protocol, 5, "hello")
	askRow   = wire.NewMethod[*RowRequest, *Row](protocol, 6, "row")
	arrive   = wire.NewMethod[*Arrival, *wire.Empty](protocol, 7, "arrive")
)

// DefaultBase is the base of a [Config] that names none.
const DefaultBase = 16

// Config is what all nodes of one overlay should agree on.
type Config struct {
	// Base is the number of columns in the table: 4, 16, or 0 for DefaultBase.
	// Base 4 keeps about half the entries and takes nearly twice the hops.
	Base int
}

// Validate reports a setting that Pastry does not have.
func (c Config) Validate() error {
	if c.Base != 0 && c.Base != 4 && c.Base != 16 {
		return fmt.Errorf("the base of Pastry is 4 or 16, not %d", c.Base)
	}
	return nil
}

type phase uint8

const (
	outside  phase = iota
	entering       // a neighbour may have ceded keys
	member
)

// Pastry is one node of an overlay.
type Pastry struct {
	overlays.News
	env         *wire.Env
	router      *overlays.Router
	id          overlays.ID
	encodedSelf *overlays.Member // this node, as it last went into a message
	phase       phase

	halves      [2]half
	exchanging  []peer.ID
	closingGaps bool
	pushing     bool
	quarantine  map[peer.ID]quarantineEntry

	table    table
	hello    *Hello // the same in every probe
	probes   int    // in flight
	holes    []slot
	repairer *wire.Job
	churn    churn
}

// New returns a node with the given ID that has not joined. The config must be
// one that [Config.Validate] accepts.
func New(env *wire.Env, id overlays.ID, config Config) *Pastry {
	if err := config.Validate(); err != nil {
		panic(err)
	}
	p := &Pastry{env: env, id: id, table: table{self: id, width: 4}, quarantine: map[peer.ID]quarantineEntry{}}
	if config.Base == 4 {
		p.table.width = 2
	}
	p.hello = &Hello{Id: id.Bytes()}
	p.router = overlays.NewRouter(env, p, maxHops)
	p.repairer = env.NewJob(p.repair)
	p.becomeAlone()
	serve(p, exchange, p.serveExchange)
	serve(p, update, p.serveUpdate)
	serve(p, admit, p.serveAdmit)
	serve(p, askRow, p.serveRow)
	serve(p, arrive, p.serveArrival)
	hello.Handle(env, p.serveHello)
	leave.Handle(env, p.serveLeave)
	env.OnDown(p.drop)
	env.Every(heartbeatPeriod, p.heartbeat)
	env.Every(refreshPeriod, p.refresh)
	return p
}

// Self implements [overlays.Overlay].
func (p *Pastry) Self() overlays.Node { return overlays.Node{ID: p.id, Peer: p.env.Self()} }

// Router implements [overlays.Overlay].
func (p *Pastry) Router() *overlays.Router { return p.router }

// Table implements [overlays.Overlay]. A leaf's Row is its rank on its side, and
// its Column is 0 below this node and 1 above.
func (p *Pastry) Table() []overlays.Link {
	links := make([]overlays.Link, 0, 2*maxLeaves+len(p.table.rows)<<p.table.width)
	for rank := range maxLeaves {
		for _, s := range sides {
			if leaves := p.halves[s].leaves; rank < len(leaves) && !p.quarantined(leaves[rank].Node) {
				n := leaves[rank].Node
				rtt, _ := p.env.RTT(n.Peer.ID)
				links = append(links, overlays.Link{Node: n, Role: overlays.Leaf, Row: rank, Column: int(s), RTT: rtt})
			}
		}
	}
	for at, e := range p.table.from(0) {
		links = append(links, overlays.Link{Node: e.Node, Role: overlays.Prefix, Row: at.row, Column: at.column, RTT: e.rtt})
	}
	return links
}
