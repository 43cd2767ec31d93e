package experiments

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

const (
	// While a network forms, one join is under way for each joinShare members. So
	// it grows exponentially, and little is spent on the maintenance of early members.
	joinShare = 8
	// joinLimit is how long forming may go on with no node getting in.
	joinLimit = 10 * time.Minute
	// treeMachines is the size of the physical tree in Roth et al.
	treeMachines = 1024
)

// The values of [sim.Network.Cause], by which frames are counted. Maintenance has 0.
const (
	causeAdvert = iota + 1
	causeQuery
)

// world is the network of one run. All chance comes from its Rand.
type world struct {
	*sim.Network
	size    int           // how many nodes were asked for
	params  *stack.Params // may be changed before the first node starts
	latency sim.Latency
	// members are the live nodes that are ready, in no useful order.
	members []*node
	// configure, if set, adjusts each node before it starts. The node has no Stack yet.
	configure func(*node, *stack.Config)
	// built, if set, is called once a node has its protocols, before it joins.
	built func(*node)

	declared *declaration
	seed     uint64
	progress func(stage string, done, total int)
	series   map[string][][2]float64
	judge    judge
	failure  error // why a node gave up joining
}

// node is a simulated host and what runs on it.
type node struct {
	*sim.Host
	*stack.Stack
}

func newWorld(req Request, d *declaration) (*world, error) {
	w := &world{declared: d, seed: req.Seed, size: cmp.Or(req.Nodes, d.nodes), progress: req.Progress}
	if w.size < 2 || w.size > MaxNodes {
		return nil, badRequest("cannot simulate %d nodes: use 2 to %d", w.size, MaxNodes)
	}
	if w.progress == nil {
		w.progress = func(string, int, int) {}
	}
	var err error
	wishes := &stack.Params{Overlay: cmp.Or(req.Overlay, d.overlay), Base: uint32(d.base), Dims: uint32(d.dims)}
	if w.params, err = wishes.Complete(); err != nil {
		return nil, requestError{err}
	}
	d.base, d.dims = int(w.params.Base), int(w.params.Dims)
	d.latency = cmp.Or(req.Latency, d.latency)
	if w.latency, err = w.latencyNamed(d.latency); err != nil {
		return nil, err
	}
	w.Network = sim.New(sim.Config{Seed: req.Seed, Latency: w.latency})
	return w, nil
}

func (w *world) latencyNamed(name string) (sim.Latency, error) {
	switch name {
	case "regions":
		return sim.NewRegions(w.seed), nil
	case "grid":
		if w.size > sim.MaxGrid {
			return nil, badRequest("a grid holds at most %d nodes: use fewer, or another latency", sim.MaxGrid)
		}
		return sim.NewGrid(w.seed, w.size), nil
	case "tree":
		return sim.NewTree(w.seed, max(treeMachines, w.size)), nil
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, badRequest("the latency must be grid, regions, tree or a CSV file: %w", err)
	}
	defer func() { _ = file.Close() }()
	matrix, err := sim.ReadMatrix(w.seed, file)
	if err != nil {
		return nil, badRequest("%s: %w", name, err)
	}
	return matrix, nil
}

// form starts the nodes that were asked for, through the real join protocol, and
// then lets their tables settle for a while. It leaves them in order of index.
func (w *world) form(settle time.Duration) error {
	for started := 0; len(w.members) < w.size; {
		for ; started < w.size && started-len(w.members) <= len(w.members)/joinShare; started++ {
			w.start()
		}
		before := len(w.members)
		w.progress("joining", before, w.size)
		moved := func() bool { return len(w.members) > before || started == before || w.failure != nil }
		if !w.RunUntil(joinLimit, moved) {
			return fmt.Errorf("only %d of %d nodes could join, and no more in %s", before, w.size, joinLimit)
		}
		if w.failure != nil {
			return fmt.Errorf("a node cannot join: %w", w.failure)
		}
	}
	slices.SortFunc(w.members, func(a, b *node) int { return a.Index - b.Index })
	w.pass("settling", settle)
	return nil
}

// start adds a node, which joins through a random member and becomes one itself
// when it is ready.
func (w *world) start() *node {
	n := &node{Host: w.Add()}
	config := stack.Config{Params: w.params, Built: func(s *stack.Stack) {
		n.Stack = s
		w.judge.watch(n)
		if w.built != nil {
			w.built(n)
		}
	}}
	if len(w.members) > 0 {
		config.Join = []wire.Peer{w.anyMember().Peer()}
	}
	if w.configure != nil {
		w.configure(n, &config)
	}
	n.Go(func(t *wire.Task) {
		n.Stack = stack.Start(n.Env, config)
		for !n.Ready() && n.Err() == nil {
			n.Changed.Wait(t, time.Minute)
		}
		if n.Err() != nil {
			w.failure = n.Err()
			return
		}
		w.members = append(w.members, n)
	})
	return n
}

// crash stops nodes without notifying any other.
func (w *world) crash(victims ...*node) {
	for _, n := range victims {
		n.Crash()
	}
	w.members = slices.DeleteFunc(w.members, func(n *node) bool { return !n.Up() })
	w.judge.stale()
}

func (w *world) anyMember() *node { return w.members[w.Rand().IntN(len(w.members))] }

// sample picks a share of the members at random, but never all of them.
func (w *world) sample(share float64) []*node {
	picked := slices.Clone(w.members)
	w.Rand().Shuffle(len(picked), func(i, j int) { picked[i], picked[j] = picked[j], picked[i] })
	return picked[:min(int(share*float64(len(picked))+0.5), len(picked)-1)]
}

// distinct picks count different numbers below limit, or all of them.
func (w *world) distinct(count, limit int) []int {
	if count > limit/8 {
		return w.Rand().Perm(limit)[:min(count, limit)]
	}
	var picked []int
	for len(picked) < count {
		if i := w.Rand().IntN(limit); !slices.Contains(picked, i) {
			picked = append(picked, i)
		}
	}
	return picked
}

func (w *world) anyKey() overlays.ID { return truth.RandomKey(w.Rand()) }

// pass lets time go by, as a stage of the run.
func (w *world) pass(stage string, d time.Duration) {
	const steps = 100
	began := w.Elapsed()
	for i := range steps {
		w.progress(stage, i, steps)
		w.RunFor(began + d*time.Duration(i+1)/steps - w.Elapsed())
	}
}

// pace calls fn for 0 to count-1, evenly over d, as a stage of the run.
func (w *world) pace(stage string, count int, d time.Duration, fn func(i int)) {
	for i := range count {
		w.progress(stage, i, count)
		fn(i)
		w.RunFor(d / time.Duration(count))
	}
}
