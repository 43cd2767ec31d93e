package experiments

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

const (
	hotService = "hot"
	// A client whose lookup fails tries again after half a tic, and after twice as
	// long each further time, up to maxDoublings times.
	maxDoublings = 6
)

// crowd is the paper's application and its clients. They are the script of the
// run, and use the tree only through a node's Advertise and Find.
type crowd struct {
	w       *world
	tic     time.Duration
	service time.Duration
	cloning bool

	servers map[peer.ID]*appServer
	backlog int // clients that have arrived and are not yet served, wherever they wait
	over    bool
}

// appServer is one replica of the application.
type appServer struct {
	*sim.Station
	node    *node
	callers []*node   // the nodes of the clients that came since the last watch
	calmAt  time.Time // it makes no clone before the last ones have had an effect
}

func newCrowd(w *world, tic time.Duration, app int) *crowd {
	service := []time.Duration{tic / 1000, tic / 100, tic / 10}[app-1]
	return &crowd{w: w, tic: tic, service: service, cloning: app > 1, servers: map[peer.ID]*appServer{}}
}

// open starts the first server.
func (c *crowd) open() (err error) {
	s := c.add(c.w.anyMember())
	if !c.w.Do(s.node.Host, 60*c.tic, func(t *wire.Task) { err = c.advertise(t, s) }) {
		err = cmp.Or(err, errors.New("it takes too long"))
	}
	if err != nil {
		return fmt.Errorf("the first server cannot register: %w", err)
	}
	return nil
}

func (c *crowd) add(n *node) *appServer {
	c.servers[n.ID] = &appServer{Station: c.w.NewStation(c.service), node: n}
	return c.servers[n.ID]
}

func (c *crowd) advertise(t *wire.Task, s *appServer) error {
	if c.cloning {
		c.w.After(c.tic/2, func() { c.watch(s) })
	}
	offer := discovery.Offer{Service: hotService, Addr: "192.0.2.1:80", Scheme: rangetree.Name, TTL: 60 * c.tic}
	return s.node.Services.Advertise(t, offer, true)
}

// watch clones a server whose queue is over half a tic long. It adds as many clones
// as it takes to serve new clients as fast as they arrive. A clone starts a tic
// later, on a node that one of those clients came from.
func (c *crowd) watch(s *appServer) {
	if c.over {
		return
	}
	c.w.After(c.tic/2, func() { c.watch(s) })
	callers := s.callers
	s.callers = nil
	if time.Duration(s.Waiting())*c.service <= c.tic/2 || c.w.Now().Before(s.calmAt) {
		return
	}
	s.calmAt = c.w.Now().Add(2 * c.tic)
	wanted := int(math.Ceil(ratio(time.Duration(len(callers))*c.service, c.tic/2))) - 1
	for _, n := range callers {
		if wanted > 0 && c.servers[n.ID] == nil {
			wanted--
			clone := c.add(n)
			c.w.After(c.tic, func() {
				n.Go(func(t *wire.Task) { _ = c.advertise(t, clone) }) // one that fails gets no clients
			})
		}
	}
}

// arrive brings clients at random times to random nodes, until leave.
func (c *crowd) arrive(perTic int) {
	gap := time.Duration(c.w.Rand().ExpFloat64() * float64(c.tic) / float64(perTic))
	c.w.After(gap, func() {
		if !c.over {
			c.backlog++
			c.resolve(&client{node: c.w.anyMember()})
			c.arrive(perTic)
		}
	})
}

// leave ends the crowd. Clients that are waiting try no more.
func (c *crowd) leave() { c.over = true }

// client is one member of the crowd.
type client struct {
	*node
	failures int  // of its lookups, in a row
	queued   bool // it has waited at some application server
}

func (c *crowd) resolve(cl *client) {
	if c.over {
		c.backlog--
		return
	}
	cl.Go(func(t *wire.Task) {
		answer, _ := cl.Services.Find(t, discovery.Query{Service: hotService, Scheme: rangetree.Name, Limit: 1, Raw: true})
		if len(answer.Providers) == 0 {
			c.w.After(cl.Env.Jitter(c.tic/2<<min(cl.failures, maxDoublings)), func() { c.resolve(cl) })
			cl.failures++
			return
		}
		s := c.servers[answer.Providers[0].Peer.ID]
		c.w.After(c.w.Delay(cl.Host, s.node.Host), func() { c.invoke(cl, s) })
	})
}

// invoke queues a client at a server. After 1.5 tics it goes back to the tree.
func (c *crowd) invoke(cl *client, s *appServer) {
	if c.cloning && !cl.queued {
		s.callers = append(s.callers, cl.node)
	}
	cl.failures, cl.queued = 0, true
	leave := s.Enter(func() { c.backlog-- })
	c.w.After(c.tic*3/2, func() {
		if leave() {
			c.resolve(cl)
		}
	})
}
