package rangetree

import (
	"errors"
	"maps"
	"slices"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// A report holds at most maxHints hints or maxListings advertisements.
	maxHints    = 1024
	maxListings = 64
	// repairTime is how long the other orphans of a dead parent may take to notice.
	repairTime tics = 15
	// moveTime is how long those that know take to find another.
	moveTime tics = 3
)

// heartbeatTicks spaces a child's reports when nothing changes. Raising it saves
// messages, and delays the repair after a crash that closes no connection.
func heartbeatTicks(level int) int {
	if level == 0 {
		return 5
	}
	return 2
}

// uplink is a node's link to its parent.
type uplink struct {
	server
	hops  int
	above server // the parent's parent, if it has one
	known bool   // the parent has had a first report
}

// moveRequest is a change of level or parent that the syncer has yet to make.
type moveRequest struct {
	level    int
	setLevel bool
	parent   wire.Peer // one to try first
	orphaned bool      // its parent has stopped
}

// outbox is the updates that a node has yet to send to its parent.
type outbox struct {
	told      map[string]int // the span of each hint that the parent has
	dirty     map[string]bool
	localSpan int // the widest span of the hints that end here
	// former is the last parent. It keeps this node's hints until another has them.
	former     wire.Peer
	registered bool

	// changes counts the changes here. Those up to propagated have gone up the tree as
	// far as they must.
	changes, propagated uint64
	progress            wire.Signal
	lastErr             error
}

func (tr *Tree) markDirty(service string) {
	if tr.dirty == nil {
		tr.dirty = map[string]bool{}
	}
	tr.dirty[service] = true
	tr.changes++
}

var errRejected = errors.New("the parent has no room")

// syncParent makes any requested move, finds a parent if the node has none, and
// reports what is new to the parent.
func (tr *Tree) syncParent(t *wire.Task) {
	if !tr.awake {
		return
	}
	upTo := tr.changes
	m := tr.move
	tr.move = moveRequest{}
	if m.setLevel {
		tr.setLevel(m.level)
	}
	if m.orphaned || !m.parent.IsZero() {
		tr.detach()
	}
	var err error
	if tr.parent != nil {
		err = tr.flush(t)
	} else if m.parent.IsZero() || !tr.attachTo(t, m.parent, 2*radius(tr.level+1)) {
		err = tr.findParent(t)
	}
	tr.lastErr = err
	switch {
	case err == nil:
		tr.release()
		tr.propagated = upTo
		tr.progress.Raise()
	case tr.parent != nil && (wire.Gone(err) || errors.Is(err, errRejected)):
		if tr.markRepairing(moveTime); wire.Gone(err) {
			tr.markRepairing(repairTime)
		}
		tr.detach()
		tr.syncer.Kick()
	}
}

// markRepairing makes this node treat misses as not final for a while, since
// orphaned subtrees may not have found new parents yet.
func (tr *Tree) markRepairing(n tics) {
	if until := tr.in(n); until.After(tr.repairedAt) {
		tr.repairedAt = until
	}
}

// flush sends reports until the parent knows everything.
func (tr *Tree) flush(t *wire.Task) error {
	for up, again := tr.parent, 0; ; {
		r, batch := tr.nextReport(up)
		receipt, err := report.Call(t, tr.env, up.peer, r)
		switch {
		case err != nil:
			for _, service := range batch {
				tr.dirty[service] = true
			}
			return err
		case receipt.Verdict == Receipt_UNKNOWN && again == 0:
			up.known = false
			again++
			continue
		case receipt.Verdict != Receipt_ACCEPTED:
			return errRejected
		}
		up.known, up.level, up.above = true, int(min(receipt.Level, maxLevel)), server{}
		if above, ok := serverFrom(receipt.Parent); ok {
			up.above = above
		}
		if target, ok := serverFrom(receipt.MoveTo); ok && tr.move == (moveRequest{}) {
			tr.move.parent = target.peer
			tr.syncer.Kick()
		}
		if len(batch) < tr.batchSize() {
			if len(tr.dirty) > 0 {
				tr.syncer.Kick()
			}
			return nil
		}
	}
}

func (tr *Tree) batchSize() int {
	if tr.level == 0 {
		return maxListings
	}
	return maxHints
}

func (tr *Tree) nextReport(up *uplink) (r *Report, batch []string) {
	if !up.known {
		tr.told, tr.dirty = map[string]int{}, map[string]bool{}
		for service := range tr.entries {
			tr.dirty[service] = true
		}
	}
	reach, sight := tr.extent()
	r = &Report{Level: uint32(tr.level), Hops: uint32(up.hops), Reach: uint32(reach), Sight: uint32(sight), Fit: tr.fit(), First: !up.known}
	if len(tr.dirty) == 0 {
		return r, nil
	}
	batch = slices.Sorted(maps.Keys(tr.dirty))
	batch = batch[:min(len(batch), tr.batchSize())]
	for _, service := range batch {
		delete(tr.dirty, service)
		delete(tr.told, service)
		switch e := tr.entries[service]; {
		case tr.level == 0 && e != nil && len(e.ads) > 0:
			r.Listings = append(r.Listings, e.ads[0].Listing(tr.env.Now()))
		case tr.level > 0 && climbs(e.span(), tr.level):
			tr.told[service] = e.span()
			r.Hints = append(r.Hints, &Hint{Service: service, Span: uint32(e.span())})
		case up.known:
			r.Hints = append(r.Hints, &Hint{Service: service})
		}
	}
	return r, batch
}

// extent returns two distances from this node, over all services. Reach is that of
// the farthest proxy in its subtree. Sight is the farthest from which an asker could
// be in range of a service whose hint ended in the subtree.
func (tr *Tree) extent() (reach, sight int) {
	for _, c := range tr.children {
		reach = max(reach, c.hops+c.reach)
		if c.sight > 0 {
			sight = max(sight, c.hops+c.sight)
		}
	}
	if tr.localSpan > 0 {
		sight = max(sight, reach+tr.localSpan)
	}
	return reach, sight
}

func (tr *Tree) setLevel(level int) {
	tr.detach()
	if level < tr.level {
		tr.splitFrom = wire.Peer{}
	}
	tr.level, tr.localSpan, tr.retiring = level, 0, false
	tr.stayUntil = tr.in(minTenure)
	for _, c := range slices.Clone(tr.children) {
		if c.level >= level {
			tr.dropChild(c)
			_ = nudge.Notify(tr.env, c.peer, &wire.Empty{}) // or it finds out with its next report
		}
	}
	if level == 0 {
		tr.mesh = nil
		tr.dropCopies()
	}
	for _, service := range slices.Sorted(maps.Keys(tr.entries)) {
		tr.touch(service)
	}
}

func (tr *Tree) detach() {
	if tr.parent != nil {
		tr.release()
		tr.former, tr.parent = tr.parent.peer, nil
	}
}

func (tr *Tree) release() {
	if !tr.former.IsZero() && (tr.parent == nil || tr.parent.peer.ID != tr.former.ID) && !tr.env.Down(tr.former) {
		_ = leave.Notify(tr.env, tr.former, &Leave{}) // or its lease on this node ends
	}
	tr.former = wire.Peer{}
}

func (tr *Tree) serveNudge(req wire.Request[*wire.Empty, *wire.Empty]) {
	if tr.parent != nil && tr.parent.peer.ID == req.From.ID {
		tr.syncer.Kick()
	}
	req.Reply(&wire.Empty{})
}
