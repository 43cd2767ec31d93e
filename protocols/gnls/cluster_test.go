package gnls_test

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/stack"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/protocols/mirror"
	"github.com/waypost/waypost/protocols/roster"
	"github.com/waypost/waypost/protocols/status"
	"github.com/waypost/waypost/records"
)

const limit = 10 * time.Minute

func publisher(n byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(slices.Repeat([]byte{n}, ed25519.SeedSize))
}

// cluster is a simulated network whose nodes run GNLS.
type cluster struct {
	*sim.Network
	t      *testing.T
	params *stack.Params
	config gnls.Config
	nodes  []*node
	// newStore makes an empty store.
	newStore func() store.Store
	// roster, if set, has the nodes remember who is missing, as real ones do.
	roster *roster.Config
	// place, if set, gives each new node its site and its mirror. It needs the roster.
	place func(*node)
	// stepped, if set, is called after each step of a node that runs GNLS.
	stepped func(*node)
}

type node struct {
	*sim.Host
	*stack.Stack
	store   store.Store
	join    []wire.Peer // whom it was told to join through
	checked gnls.Checked
	site    string
	mirror  store.Store // nil if it keeps none

	remembered []wire.Peer // its peers in earlier runs
	// gone says that it has left or been forgotten. SawLostVersion says that it has shown a
	// version of which every copy was then lost, so that it may call an older one incomplete.
	gone, sawLostVersion bool
	known                bool // it was up at a time when the network had settled
}

func newCluster(t *testing.T, seed uint64, overlay string, replicas uint32) *cluster {
	t.Helper()
	return clusterOn(t, sim.Config{Seed: seed, Encode: true}, overlay, replicas)
}

func clusterOn(t *testing.T, world sim.Config, overlay string, replicas uint32) *cluster {
	t.Helper()
	c := &cluster{
		Network: sim.New(world), t: t,
		params:   &stack.Params{Overlay: overlay, Replicas: replicas},
		config:   gnls.Config{Publisher: publisher(1)},
		newStore: func() store.Store { return store.NewMemory() },
	}
	c.Stepped = c.checkInvariants
	t.Cleanup(func() {
		c.Close()
		*c = cluster{} // package testing keeps this function, and with it every seed's network
	})
	return c
}

func (c *cluster) keepRoster() {
	c.roster = &roster.Config{ForgetAfter: 72 * time.Hour, Release: "test"}
}

func (c *cluster) checkInvariants(h *sim.Host) {
	n := c.nodes[h.Index]
	if n.Records == nil {
		return
	}
	if err := n.Records.CheckInvariants(&n.checked); err != nil {
		c.t.Fatalf("%s: FAILED: node %d: %v", c.Elapsed(), n.Index, err)
	}
	if c.stepped != nil {
		c.stepped(n)
	}
}

func (n *node) owned() overlays.Set {
	var ranges []overlays.Range
	if n.Overlay != nil {
		for _, shard := range n.Overlay.Shards(0) {
			ranges = append(ranges, shard.Range)
		}
	}
	return overlays.SetOf(ranges...)
}

// onEach runs a test on each overlay, with a cluster that has no node yet.
func onEach(t *testing.T, replicas uint32, test func(*testing.T, *cluster)) {
	t.Helper()
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) {
			overlaytest.Seeds(t, 1, func(t *testing.T, seed uint64) { test(t, newCluster(t, seed, overlay, replicas)) })
		})
	}
}

func (c *cluster) grow(count int) {
	c.t.Helper()
	for range count {
		n := c.add()
		if !c.RunUntil(limit, n.Ready) {
			c.t.Fatalf("node %d is not ready: %s", n.Index, n.Waiting())
		}
	}
	c.settle()
}

func (c *cluster) add() *node {
	n := &node{Host: c.Add(), store: c.newStore()}
	if c.place != nil {
		c.place(n)
	}
	c.start(n, false)
	c.nodes = append(c.nodes, n)
	return n
}

func (c *cluster) start(n *node, returning bool) {
	config := stack.Config{Params: c.params, Returning: returning, Store: n.store, Records: c.config}
	for _, other := range slices.Concat(c.live(), c.down()) {
		if other != n && (returning || other.Up() && len(config.Join) < 3) {
			config.Join = append(config.Join, other.Peer())
		}
	}
	if c.roster != nil {
		own := *c.roster
		own.Kept, own.Remembered, own.Site = returning, slices.Clone(n.remembered), n.site
		config.Roster, config.Status = &own, new(status.Config)
	}
	if c.place != nil {
		config.Mirror = &mirror.Config{Store: n.mirror, History: 90 * 24 * time.Hour, MaxHistoryBytes: 1 << 30, Resumed: returning}
	}
	n.join = config.Join
	n.Run(func() { n.Stack = stack.Start(n.Env, config) })
	if c.roster != nil {
		n.Go(n.rememberPeers)
	}
}

// rememberPeers keeps every peer that has been in the node's table, as a real node's folder does.
func (n *node) rememberPeers(t *wire.Task) {
	for !n.Joined() {
		n.Changed.Wait(t, time.Hour)
	}
	note := func() {
		for _, p := range overlays.Peers(n.Overlay) {
			if !slices.ContainsFunc(n.remembered, func(old wire.Peer) bool { return old.ID == p.ID }) {
				n.remembered = append(n.remembered, p)
			}
		}
	}
	note()
	n.Overlay.Watch(func(overlays.Change) { note() })
}

func (c *cluster) restart(n *node) {
	n.Restart()
	n.gone, n.sawLostVersion, n.known = false, false, n.known && !n.gone
	c.start(n, true)
}

func (c *cluster) live() []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return !n.Up() })
}

func (c *cluster) down() []*node { return slices.DeleteFunc(slices.Clone(c.nodes), (*node).Up) }

func (c *cluster) any() *node {
	live := c.live()
	return live[c.Rand().IntN(len(live))]
}

// settle waits until the live nodes are one overlay and have had nothing to do for a while.
func (c *cluster) settle() {
	c.t.Helper()
	quiet := 0
	if !c.Await(3*limit, time.Second, func() bool {
		quiet++
		if slices.ContainsFunc(c.live(), func(n *node) bool { return !n.Ready() || !n.Records.Settled() }) || !c.tiled() {
			quiet = 0
		}
		return quiet > 20
	}) {
		for _, n := range c.live() {
			c.t.Logf("node %d: waiting for %q, settled %v", n.Index, n.Waiting(), n.Records != nil && n.Records.Settled())
		}
		c.t.Fatalf("the network does not settle; one overlay: %v", c.tiled())
	}
}

func (c *cluster) tiled() bool {
	var all overlays.Set
	for _, n := range c.live() {
		if !n.Joined() || n.Aside() {
			return false
		}
		for _, shard := range n.Overlay.Shards(int(c.params.Replicas) - 1) {
			part := overlays.SetOf(shard.Range)
			if len(all.Intersect(part)) > 0 || slices.ContainsFunc(shard.Heirs, func(h overlays.Node) bool { return !c.Host(h.Peer.ID).Up() }) {
				return false
			}
			all = all.Union(part)
		}
	}
	return len(all.Complement()) == 0
}

func (c *cluster) do(n *node, body func(*wire.Task) error) {
	c.t.Helper()
	if err := c.try(n, body); err != nil {
		c.t.Fatal(err)
	}
}

func (c *cluster) try(n *node, body func(*wire.Task) error) (err error) {
	c.t.Helper()
	if !c.Do(n.Host, limit, func(t *wire.Task) { err = body(t) }) {
		c.t.Fatalf("an operation on node %d does not end", n.Index)
	}
	return err
}

func (c *cluster) put(n *node, r records.Record) (receipt gnls.Receipt) {
	c.t.Helper()
	c.do(n, func(t *wire.Task) (err error) {
		receipt, err = n.Records.Put(t, r)
		return err
	})
	return receipt
}

func (c *cluster) remove(n *node, id string) {
	c.t.Helper()
	c.do(n, func(t *wire.Task) error {
		_, err := n.Records.Remove(t, "", "", id)
		return err
	})
}

func (c *cluster) get(n *node, k records.Key) (answer gnls.Answer) {
	c.t.Helper()
	c.do(n, func(t *wire.Task) (err error) {
		answer, err = n.Records.Get(t, "", k)
		return err
	})
	return answer
}

// expect checks that every live node finds exactly so many records under each key, and is sure.
func (c *cluster) expect(count int, keys ...records.Key) {
	c.t.Helper()
	for _, n := range c.live() {
		for _, k := range keys {
			if a := c.get(n, k); len(a.Records) != count || !a.Complete {
				c.t.Fatalf("node %d finds %d records for %s (complete: %v), want %d", n.Index, len(a.Records), k, a.Complete, count)
			}
		}
	}
}

func (c *cluster) stored(n *node) (copies []gnls.Stored) {
	c.t.Helper()
	if err := n.store.Scan(store.Copies, nil, nil, func(key, value []byte) bool {
		s, err := gnls.ReadStored(key, value)
		if err != nil {
			c.t.Error(err)
		}
		copies = append(copies, s)
		return err == nil
	}); err != nil {
		c.t.Fatal(err)
	}
	return copies
}

// holders returns the live nodes that store anything under a key.
func (c *cluster) holders(k records.Key) []*node {
	return slices.DeleteFunc(c.live(), func(n *node) bool {
		return !slices.ContainsFunc(c.stored(n), func(s gnls.Stored) bool { return s.Place == gnls.Place("", k) })
	})
}

func (c *cluster) owner(k records.Key) *node {
	c.t.Helper()
	for _, n := range c.live() {
		if _, step := n.Overlay.Next(gnls.Place("", k), n.Overlay.Self().ID); step == overlays.Here {
			return n
		}
	}
	c.t.Fatalf("nobody owns %s", k)
	return nil
}

// cost counts the frames that an operation sets off.
func (c *cluster) cost(op func()) (frames int) {
	c.Cause = 1
	c.Sent = func(*sim.Host, *sim.Host, wire.Frame) { frames += c.Cause }
	op()
	c.Cause, c.Sent = 0, nil
	return frames
}

func key(text string) records.Key {
	k, err := records.ParseKey(text)
	if err != nil {
		panic(err)
	}
	return k
}

// device returns a record with a MAC address, which is its id, an IP address and a name.
func device(i int) records.Record {
	return records.Record{Keys: []records.Key{
		key(fmt.Sprintf("mac:02:00:00:00:%02x:%02x", i>>8, i&255)),
		key(fmt.Sprintf("ip:10.0.%d.%d", i>>8, i&255)),
		key(fmt.Sprintf("dns:device-%d.example.org", i)),
	}}
}

// fill writes devices 0 to count-1, all at once.
func (c *cluster) fill(count int) (keys []records.Key) {
	c.t.Helper()
	n := c.any()
	c.do(n, func(t *wire.Task) (err error) {
		t.Each(count, 64, func(t *wire.Task, i int) {
			if _, failed := n.Records.Put(t, device(i)); failed != nil {
				err = failed
			}
		})
		return err
	})
	for i := range count {
		keys = append(keys, device(i).Keys...)
	}
	return keys
}

// apart returns a device whose IP address shares no holder with its other keys.
func (c *cluster) apart() records.Record {
	c.t.Helper()
	for i := 1000; i < 1200; i++ {
		d := device(i)
		c.put(c.any(), d)
		others := slices.Concat(c.holders(d.Keys[0]), c.holders(d.Keys[2]))
		if !slices.ContainsFunc(c.holders(d.Keys[1]), func(n *node) bool { return slices.Contains(others, n) }) {
			return d
		}
	}
	c.t.Fatal("the network is too small to keep keys apart")
	return records.Record{}
}

func crash(nodes ...*node) {
	for _, n := range nodes {
		n.Crash()
	}
}

// ring returns the live nodes in order of ID. On Chord, each is the first heir of the one before.
func (c *cluster) ring() []*node {
	return slices.SortedFunc(slices.Values(c.live()), func(a, b *node) int { return overlays.PeerID(a.ID).Compare(overlays.PeerID(b.ID)) })
}

// recordOn returns a record with one key on each of some nodes. The first is its home.
func (c *cluster) recordOn(owners ...*node) (r records.Record) {
	for i := 0; len(r.Keys) < len(owners); i++ {
		if k := key(fmt.Sprintf("dns:host-%d.example.org", i)); owners[len(r.Keys)].owned().Contains(gnls.Place("", k)) {
			r.Keys = append(r.Keys, k)
		}
	}
	r.ID = r.Keys[0].String()
	return r
}

// withKeys returns a record's next version, which has only some of its keys.
func withKeys(r records.Record, keys ...records.Key) records.Record {
	r.Keys = keys
	return r
}

func (c *cluster) await(what string, holds func() bool) {
	c.t.Helper()
	if !c.RunUntil(limit, holds) {
		c.t.Fatalf("after %s, it is still not so that %s", limit, what)
	}
}

// lose loses every frame that passes a test, until Sent and Loss are reset.
func (c *cluster) lose(test func(from *sim.Host, f wire.Frame) bool) {
	c.Sent = func(from, _ *sim.Host, f wire.Frame) {
		if c.Loss = 0; test(from, f) {
			c.Loss = 1
		}
	}
}

// loseComparisons loses every frame of anti-entropy that a node sends.
func (c *cluster) loseComparisons(n *node) {
	c.lose(func(from *sim.Host, f wire.Frame) bool { return from == n.Host && f.Name() == "gnls.compare" })
}
