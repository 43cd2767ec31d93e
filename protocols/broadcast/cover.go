package broadcast

import (
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// patience is how long a node keeps trying a range. It is below
	// postDeadline, so that the parent hears how far the node got.
	patience   = 90 * time.Second
	firstPause = 5 * time.Millisecond
	maxPause   = time.Second
	// maxDetours bounds the children that one node replaces for one post.
	maxDetours = 256
)

// cover is one node's work on one post: its branches, and their repair.
type cover struct {
	tree   *Tree
	method postMethod
	post   *Post
	flood  bool // nobody acknowledges

	began   time.Time
	pending int
	detours int
	shunned []peer.ID // alive, but would not take the post
	result  Result
	done    func(Result)
}

// run spreads the post over r. If this node stands in r it calls local, which
// reports once whether the node did its part.
func (c *cover) run(r overlays.Range, local func(done func(ok bool)), done func(Result)) {
	c.began, c.result.Complete, c.done = c.tree.env.Now(), true, done
	c.pending++
	if c.divide(r) {
		c.pending++
		local(func(ok bool) { c.settle(Result{Reached: 1, Complete: ok}) })
	}
	c.settle(Result{Complete: true})
}

// divide starts the branches of r, and reports whether this node stands in it.
func (c *cover) divide(r overlays.Range) bool {
	here, branches := c.branches(r)
	c.pending += len(branches)
	for _, b := range branches {
		c.descend(b)
	}
	return here
}

func (c *cover) branches(r overlays.Range) (bool, []overlays.Branch) {
	if c.tree.Member() {
		return c.tree.overlay.Spread(r)
	}
	for _, l := range c.tree.overlay.Table() {
		if !slices.Contains(c.shunned, l.Node.Peer.ID) && !c.tree.env.Down(l.Node.Peer) {
			return false, []overlays.Branch{{Range: r, Via: l.Node}}
		}
	}
	c.result.Complete = false
	return false, nil
}

// settle ends one pending part.
func (c *cover) settle(r Result) {
	c.result.Reached += r.Reached
	c.result.Complete = c.result.Complete && r.Complete
	if c.pending--; c.pending == 0 {
		c.done(c.result)
	}
}

func (c *cover) descend(b overlays.Branch) {
	if !b.Via.IsZero() {
		c.send(b.Via, b.Range)
		return
	}
	c.tree.FindDoor(b, func(door overlays.Node, err error) {
		switch {
		case err != nil:
			c.later(func() { c.again(b.Range) })
		case door.IsZero():
			c.settle(Result{Complete: true})
		default:
			c.send(door, b.Range)
		}
	})
}

func (c *cover) send(child overlays.Node, r overlays.Range) {
	if slices.Contains(c.shunned, child.Peer.ID) {
		c.settle(Result{})
		return
	}
	post := &Post{Letter: c.post.Letter, Signature: c.post.Signature, Span: r.Span()}
	sent := func(receipt *Receipt, err error) {
		switch {
		case err == nil:
			c.settle(Result{Reached: int(receipt.GetReached()), Complete: !receipt.GetIncomplete()})
		case errors.Is(err, wire.ErrBusy):
			c.later(func() { c.send(child, r) })
		case errors.Is(err, wire.ErrAbsent) && c.tree.Member():
			c.around(child, r) // the overlay may still count it, and would name it again
		case wire.Gone(err):
			c.again(r)
		default:
			c.shun(child, r)
		}
	}
	if c.flood {
		sent(nil, c.method.Notify(c.tree.env, child.Peer, post))
	} else {
		c.method.Start(c.tree.env, child.Peer, post, sent)
	}
}

// again replaces a pending part by the branches of its ranges, as they are now.
func (c *cover) again(ranges ...overlays.Range) {
	if c.detours++; c.detours > maxDetours || c.waited() > patience {
		c.settle(Result{})
		return
	}
	for _, r := range ranges {
		// This node stands in a child's range only if it has moved meanwhile.
		c.divide(r)
	}
	c.settle(Result{Complete: true})
}

// shun goes around a child that is alive, and so stays in the table, but will
// not take the post, as when its clock is far off.
func (c *cover) shun(child overlays.Node, r overlays.Range) {
	c.shunned = append(c.shunned, child.Peer.ID)
	if !c.tree.Member() {
		c.again(r)
		return
	}
	c.result.Complete = false
	c.around(child, r)
}

func (c *cover) around(child overlays.Node, r overlays.Range) {
	c.again(overlays.SetOf(r).Minus(overlays.SetOf(overlays.Range{Low: child.ID, High: child.ID}))...)
}

func (c *cover) waited() time.Duration { return c.tree.env.Now().Sub(c.began) }

// later retries a pending part, after a pause that grows with the time spent.
func (c *cover) later(retry func()) {
	if c.waited() > patience {
		c.settle(Result{})
		return
	}
	c.tree.env.After(c.tree.env.Jitter(min(max(c.waited()/4, firstPause), maxPause)), retry)
}

// FindDoor finds a member that stands in a branch with no Via, by routing to
// its Entry. The node is zero if no member stands there.
func (tr *Tree) FindDoor(b overlays.Branch, done func(overlays.Node, error)) {
	tr.env.Go(func(t *wire.Task) {
		place, err := tr.overlay.Router().Locate(t, b.Entry, 0)
		if !b.Range.Contains(place.Owner.ID) {
			place.Owner = overlays.Node{}
		}
		done(place.Owner, err)
	})
}
