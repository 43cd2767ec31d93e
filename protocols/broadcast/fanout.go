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
	// retryTimeout is how long a node keeps trying a range. It is below
	// postDeadline, so that the parent hears how far the node got.
	retryTimeout = 90 * time.Second
	firstPause   = 5 * time.Millisecond
	maxPause     = time.Second
	// maxDetours bounds the children that one node replaces for one post.
	maxDetours = 256
)

// fanOut is one node's work on one post: its branches, and their repair.
type fanOut struct {
	tree   *Tree
	method postMethod
	post   *Post
	flood  bool // nobody acknowledges

	began   time.Time
	pending int
	detours int
	refused []peer.ID // children that are alive, but refused the post
	result  Result
	done    func(Result)
}

// run spreads the post over r. If this node's ID is in r it calls local, which
// reports once whether the node did its part.
func (f *fanOut) run(r overlays.Range, local func(done func(ok bool)), done func(Result)) {
	f.began, f.result.Complete, f.done = f.tree.env.Now(), true, done
	f.pending++
	if f.divide(r) {
		f.pending++
		local(func(ok bool) { f.finishPart(Result{Reached: 1, Complete: ok}) })
	}
	f.finishPart(Result{Complete: true})
}

// divide starts the branches of r, and reports whether this node's ID is in it.
func (f *fanOut) divide(r overlays.Range) bool {
	here, branches := f.branches(r)
	f.pending += len(branches)
	for _, b := range branches {
		f.descend(b)
	}
	return here
}

func (f *fanOut) branches(r overlays.Range) (bool, []overlays.Branch) {
	if f.tree.Member() {
		return f.tree.overlay.Spread(r)
	}
	for _, p := range overlays.Gateways(f.tree.overlay) {
		if !slices.Contains(f.refused, p.ID) && !f.tree.env.Down(p) {
			return false, []overlays.Branch{{Range: r, Via: overlays.Node{Peer: p}}}
		}
	}
	f.result.Complete = false
	return false, nil
}

// finishPart ends one pending part.
func (f *fanOut) finishPart(r Result) {
	f.result.Reached += r.Reached
	f.result.Complete = f.result.Complete && r.Complete
	if f.pending--; f.pending == 0 {
		f.done(f.result)
	}
}

func (f *fanOut) descend(b overlays.Branch) {
	if !b.Via.IsZero() {
		f.send(b.Via, b.Range)
		return
	}
	f.tree.FindMember(b, func(member overlays.Node, err error) {
		switch {
		case err != nil:
			f.retryLater(func() { f.redivide(b.Range) })
		case member.IsZero():
			f.finishPart(Result{Complete: true})
		default:
			f.send(member, b.Range)
		}
	})
}

func (f *fanOut) send(child overlays.Node, r overlays.Range) {
	if slices.Contains(f.refused, child.Peer.ID) {
		f.finishPart(Result{})
		return
	}
	post := &Post{Letter: f.post.Letter, Signature: f.post.Signature, Span: r.Span()}
	sent := func(receipt *Receipt, err error) {
		switch {
		case err == nil:
			f.finishPart(Result{Reached: int(receipt.GetReached()), Complete: !receipt.GetIncomplete()})
		case errors.Is(err, wire.ErrBusy):
			f.retryLater(func() { f.send(child, r) })
		case errors.Is(err, wire.ErrAbsent) && f.tree.Member():
			f.redivideWithout(child, r) // the overlay may still count it, and would name it again
		case wire.Gone(err):
			f.redivide(r)
		default:
			f.skipRefuser(child, r)
		}
	}
	if f.flood {
		sent(nil, f.method.Notify(f.tree.env, child.Peer, post))
	} else {
		f.method.Start(f.tree.env, child.Peer, post, sent)
	}
}

// redivide replaces a pending part by the branches of its ranges, as they are now.
func (f *fanOut) redivide(ranges ...overlays.Range) {
	if f.detours++; f.detours > maxDetours || f.waited() > retryTimeout {
		f.finishPart(Result{})
		return
	}
	for _, r := range ranges {
		// This node's own ID is in a child's range only if it has moved meanwhile, so there
		// is nothing to deliver here.
		f.divide(r)
	}
	f.finishPart(Result{Complete: true})
}

// skipRefuser goes around a child that will not take the post, as when its clock is
// far off. Such a child is alive and stays in the table, so it is remembered here,
// and not asked again.
func (f *fanOut) skipRefuser(child overlays.Node, r overlays.Range) {
	f.refused = append(f.refused, child.Peer.ID)
	if !f.tree.Member() {
		f.redivide(r)
		return
	}
	f.result.Complete = false
	f.redivideWithout(child, r)
}

func (f *fanOut) redivideWithout(child overlays.Node, r overlays.Range) {
	f.redivide(overlays.SetOf(r).Minus(overlays.SetOf(overlays.Range{Low: child.ID, High: child.ID}))...)
}

func (f *fanOut) waited() time.Duration { return f.tree.env.Now().Sub(f.began) }

// retryLater retries a pending part, after a pause that grows with the time spent.
func (f *fanOut) retryLater(retry func()) {
	if f.waited() > retryTimeout {
		f.finishPart(Result{})
		return
	}
	f.tree.env.After(f.tree.env.Jitter(min(max(f.waited()/4, firstPause), maxPause)), retry)
}

// FindMember finds a member in the range of a branch that has no Via, by routing to
// its Entry. The node is zero if the range has no member.
func (tr *Tree) FindMember(b overlays.Branch, done func(overlays.Node, error)) {
	tr.env.Go(func(t *wire.Task) {
		loc, err := tr.overlay.Router().Locate(t, b.Entry, 0)
		if !b.Range.Contains(loc.Owner.ID) {
			loc.Owner = overlays.Node{}
		}
		done(loc.Owner, err)
	})
}

// FindDoor is the former name of [Tree.FindMember].
//
// Deprecated: Use [Tree.FindMember].
func (tr *Tree) FindDoor(b overlays.Branch, done func(overlays.Node, error)) { tr.FindMember(b, done) }
