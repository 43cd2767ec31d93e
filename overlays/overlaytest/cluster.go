package overlaytest

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

// heirs is how many heirs the suite asks for: those of three replicas.
const heirs = 2

// cluster is the nodes of one scenario.
type cluster struct {
	*testing.T
	world   world
	subject Subject
	rand    *rand.Rand
	live    []*node
}

// node is one process. Only its event loop touches its fields, except for the
// machine and the peer.
type node struct {
	machine
	peer    wire.Peer
	overlay overlays.Overlay
	told    truth.Claim  // as of the latest call of its watcher
	held    overlays.Set // all that its watcher has ever seen it own
}

func newCluster(t *testing.T, subject Subject, w world, seed uint64) *cluster {
	return &cluster{T: t, world: w, subject: subject, rand: rand.New(rand.NewPCG(seed, 2))}
}

// boot puts an overlay that has not joined on a machine.
func (c *cluster) boot(m machine) *node {
	n := &node{machine: m}
	m.run(func(env *wire.Env) {
		n.peer, n.overlay = env.Self(), c.subject.New(env)
		overlays.Maintain(env, n.overlay, "overlay", nil)
		n.overlay.Watch(func(change overlays.Change) {
			if change&overlays.ShardsChanged != 0 {
				n.told = truth.ClaimOf(n.overlay, heirs)
				n.held = n.held.Union(n.told.Owned())
			}
		})
	})
	c.live = append(c.live, n)
	return n
}

// form starts an overlay and grows it, one node at a time, until it is right.
func (c *cluster) form(size int) {
	c.Helper()
	first := c.boot(c.world.start())
	first.run(func(*wire.Env) { first.overlay.Create() })
	for len(c.live) < size {
		c.grow(1)
	}
	c.settle("forming")
}

// grow has count nodes join at the same moment.
func (c *cluster) grow(count int) {
	c.Helper()
	c.finish("joining", c.startJoins(count)...)
}

func (c *cluster) startJoins(count int) []*task {
	members := slices.Clone(c.live)
	joins := make([]*task, count)
	for i := range joins {
		joins[i] = c.boot(c.world.start()).join(members[c.rand.IntN(len(members))])
	}
	return joins
}

func (c *cluster) any() *node { return c.live[c.rand.IntN(len(c.live))] }

func (c *cluster) kill(victims ...*node) {
	for _, n := range slices.Clone(victims) {
		n.crash()
		c.forget(n)
	}
}

func (c *cluster) forget(n *node) {
	c.live = slices.DeleteFunc(c.live, func(other *node) bool { return other == n })
}

// find returns the live node that a table entry names, or nil.
func (c *cluster) find(named overlays.Node) *node {
	if i := slices.IndexFunc(c.live, func(n *node) bool { return n.peer.ID == named.Peer.ID }); i >= 0 {
		return c.live[i]
	}
	return nil
}

// adjacent returns count nodes whose ranges follow one another.
func (c *cluster) adjacent(count int) []*node {
	var row []*node
	for m, key := c.survey(), c.key(); len(row) < count; {
		n := c.find(m.Owner(key))
		if !slices.Contains(row, n) {
			row = append(row, n)
		}
		for _, r := range n.claim().Owned() {
			if r.Contains(key) {
				key = r.High.Next().Next() // past a tie at the border
				break
			}
		}
	}
	return row
}

func (c *cluster) key() overlays.ID { return truth.RandomKey(c.rand) }

// task is work on one node. Err may be read once done is set.
type task struct {
	done atomic.Bool
	err  error
}

func (n *node) start(body func(*wire.Task) error) *task {
	started := new(task)
	n.run(func(env *wire.Env) {
		env.Go(func(t *wire.Task) {
			started.err = body(t)
			started.done.Store(true)
		})
	})
	return started
}

func (n *node) join(via *node) *task {
	return n.start(func(t *wire.Task) error { return join(t, n.overlay, via.peer) })
}

func (n *node) leave() *task {
	return n.start(func(t *wire.Task) error { n.overlay.Leave(t); return nil })
}

func (n *node) claim() (claim truth.Claim) {
	n.run(func(*wire.Env) { claim = truth.ClaimOf(n.overlay, heirs) })
	return claim
}

func ended(tasks []*task) bool {
	return !slices.ContainsFunc(tasks, func(t *task) bool { return !t.done.Load() })
}

// wait returns the tasks' first error. A task that never ends fails the test.
func (c *cluster) wait(what string, tasks ...*task) error {
	c.Helper()
	if !c.world.await(joinTimeout, 0, func() bool { return ended(tasks) }) {
		c.Fatalf("%s has not ended after %s", what, joinTimeout)
	}
	for _, t := range tasks {
		if t.err != nil {
			return t.err
		}
	}
	return nil
}

func (c *cluster) finish(what string, tasks ...*task) {
	c.Helper()
	c.must(what, c.wait(what, tasks...))
}

func (c *cluster) must(what string, err error) {
	c.Helper()
	if err != nil {
		c.Fatalf("%s, with %d nodes at %s: %v", what, len(c.live), c.world.now(), err)
	}
}
