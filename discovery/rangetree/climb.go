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
	// mendTime is how long the other orphans of a dead parent may take to notice.
	mendTime tics = 15
	// moveTime is how long those that know take to find another.
	moveTime tics = 3
)

// beatTicks spaces a child's reports when nothing changes. Raising it saves
// messages, and delays the mending after a crash that closes no connection.
func beatTicks(level int) int {
	if level == 0 {
		return 5
	}
	return 2
}

// uplink is a node's tie to its parent.
type uplink struct {
	server
	hops  int
	above server // the parent's parent, if it has one
	known bool   // the parent has had a first report
}

// wish is a change of place that the climbing job has yet to make.
type wish struct {
	level    int
	setLevel bool
	parent   wire.Peer // one to try first
	orphaned bool      // its parent has stopped
}

// upward is what a node owes its parent.
type upward struct {
	told  map[string]int // the span of each hint that the parent has
	dirty map[string]bool
	kept  int // the widest span of the hints that end here
	// former is the last parent. It keeps this node's hints until another has them.
	former wire.Peer
	posted bool

	// All changes up to settled have climbed as far as they must.
	changes, settled uint64
	progress         wire.Signal
	obstacle         error
}

func (tr *Tree) mark(service string) {
	if tr.dirty == nil {
		tr.dirty = map[string]bool{}
	}
	tr.dirty[service] = true
	tr.changes++
}

var errRejected = errors.New("the parent has no room")

// climb finds the node a place if it has none, and tells its parent what is new.
func (tr *Tree) climb(t *wire.Task) {
	if !tr.awake {
		return
	}
	upTo := tr.changes
	w := tr.wish
	tr.wish = wish{}
	if w.setLevel {
		tr.setLevel(w.level)
	}
	if w.orphaned || !w.parent.IsZero() {
		tr.detach()
	}
	var err error
	if tr.parent != nil {
		err = tr.flush(t)
	} else if w.parent.IsZero() || !tr.adopt(t, w.parent, 2*radius(tr.level+1)) {
		err = tr.place(t)
	}
	tr.obstacle = err
	switch {
	case err == nil:
		tr.release()
		tr.settled = upTo
		tr.progress.Raise()
	case tr.parent != nil && (wire.Gone(err) || errors.Is(err, errRejected)):
		if tr.doubtFor(moveTime); wire.Gone(err) {
			tr.doubtFor(mendTime)
		}
		tr.detach()
		tr.climbing.Kick()
	}
}

// doubtFor has this node call no miss final for a while.
func (tr *Tree) doubtFor(n tics) {
	if until := tr.in(n); until.After(tr.mendedAt) {
		tr.mendedAt = until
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
		if heir, ok := serverFrom(receipt.MoveTo); ok && tr.wish == (wish{}) {
			tr.wish.parent = heir.peer
			tr.climbing.Kick()
		}
		if len(batch) < tr.batchSize() {
			if len(tr.dirty) > 0 {
				tr.climbing.Kick()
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

// extent returns how far this node's proxies are at most, and how far away a hint
// that ended in its subtree may be wanted. Neither names a service.
func (tr *Tree) extent() (reach, sight int) {
	for _, c := range tr.children {
		reach = max(reach, c.hops+c.reach)
		if c.sight > 0 {
			sight = max(sight, c.hops+c.sight)
		}
	}
	if tr.kept > 0 {
		sight = max(sight, reach+tr.kept)
	}
	return reach, sight
}

func (tr *Tree) setLevel(level int) {
	tr.detach()
	if level < tr.level {
		tr.maker = wire.Peer{}
	}
	tr.level, tr.kept, tr.retiring = level, 0, false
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
		tr.climbing.Kick()
	}
	req.Reply(&wire.Empty{})
}
