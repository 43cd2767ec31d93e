package pastry

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// joinTimeout is how long Join goes on starting over while neighbours die or
	// others join in the same gap.
	joinTimeout = time.Minute
	// admitTimeout is how long a joiner waits for one neighbour. Keys that the other
	// has ceded have no owner meanwhile.
	admitTimeout = 20 * time.Second
	firstPause   = 20 * time.Millisecond
	maxPause     = 500 * time.Millisecond
	// maxSeeds bounds the table entries that a joiner is given.
	maxSeeds = 256
)

// Create implements [overlays.Overlay].
func (p *Pastry) Create() {
	p.phase, p.table.rows = member, nil
	p.becomeAlone()
	p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
}

// Join implements [overlays.Overlay].
func (p *Pastry) Join(t *wire.Task, via wire.Peer) error {
	if p.phase != outside {
		return errors.New("this node has already joined, or is joining")
	}
	for began := p.env.Now(); ; t.Sleep(p.env.Jitter(maxPause)) {
		loc, err := p.router.LocateVia(t, via, p.id)
		if err != nil {
			return fmt.Errorf("find this node's place on the ring: %w", err)
		}
		if loc.Owner.ID == p.id {
			return p.errIDTaken(loc.Owner)
		}
		p.phase = entering
		if err = p.enter(t, loc.Owner); err == nil {
			return nil
		}
		p.phase = outside
		if errors.Is(err, wire.ErrRefused) || p.env.Now().Sub(began) > joinTimeout {
			return err
		}
	}
}

func (p *Pastry) errIDTaken(by overlays.Node) error {
	return wire.Refuse(fmt.Sprintf("peer %s already stands at %s", by.Peer, by.ID))
}

// enter has both neighbours cede, starting the search for them at near. Joiners that
// waited for each other could deadlock. So each asks below first, and then waits
// only for joiners that were admitted earlier.
func (p *Pastry) enter(t *wire.Task, near overlays.Node) error {
	clear(p.quarantine)
	lower, seeds, err := p.askToCede(t, below, near)
	if err != nil {
		return fmt.Errorf("ask the neighbour below to cede: %w", err)
	}
	near = lower.Node
	if n, ok := p.nearestIn(lower, above, near.ID); ok {
		near = n
	}
	upper, more, err := p.askToCede(t, above, near)
	if err != nil {
		_ = leave.Notify(p.env, lower.Peer, &wire.Empty{}) // or it finds this node absent
		return fmt.Errorf("ask the neighbour above to cede: %w", err)
	}
	p.becomeAlone()
	p.table.rows = nil
	p.follow(below, lower)
	p.follow(above, upper)
	p.phase = member
	for _, v := range []view{lower, upper} {
		if p.quarantined(v.Node) {
			p.drop(v.Peer) // it has gone down since it ceded
		} else {
			p.exchange(v.Peer) // its updates went unheard while this node was entering
		}
	}
	p.seedTable(slices.Concat(seeds, more))
	return nil
}

// askToCede walks from n to this node's neighbour on one side, and returns its
// state and table once it has ceded.
func (p *Pastry) askToCede(t *wire.Task, s side, n overlays.Node) (view, []overlays.Node, error) {
	pause := firstPause
	for began := p.env.Now(); p.env.Now().Sub(began) < admitTimeout; {
		reply, err := admit.Call(t, p.env, n.Peer, &Admit{Id: p.id[:], Above: s == below})
		if err != nil && !errors.Is(err, wire.ErrBusy) {
			return view{}, nil, err
		}
		if err == nil {
			v, ok := p.viewOf(n.Peer, reply.State)
			if !ok {
				return view{}, nil, errMalformed
			}
			if v.anchoredAt(s.opposite(), p.id) {
				return v, overlays.NodesFrom(reply.Table, maxSeeds), nil
			}
			if next, ok := p.nearestIn(v, s, n.ID); ok {
				n = next
				continue
			}
			if p.holdsFormerID(v, s.opposite()) {
				// While this node is entering, nobody can tell that it has left its former ID. So
				// say that it has.
				_ = leave.Notify(p.env, n.Peer, &wire.Empty{})
				return view{}, nil, fmt.Errorf("peer %s still has this node at an earlier ID", n.Peer)
			}
		}
		// After a lost reply or a restart, the nodes that this one waits for may have it as a
		// leaf, and be waiting for it. Until it has been admitted, it tells them that it is absent.
		if s == below {
			p.phase = outside
		}
		t.Sleep(pause)
		p.phase = entering
		pause = min(2*pause, maxPause)
	}
	return view{}, nil, fmt.Errorf("peer %s has not made room after %s", n.Peer, admitTimeout)
}

// holdsFormerID reports whether v's first leaf on a side is this peer at another ID.
func (p *Pastry) holdsFormerID(v view, s side) bool {
	first := overlays.NodesFrom(v.halves[s].Leaves, 1)
	return len(first) == 1 && first[0].Is(p.Self()) && first[0].ID != p.id
}

func (p *Pastry) serveAdmit(req wire.Request[*Admit, *AdmitReply]) {
	id, ok := overlays.IDFrom(req.Body.Id)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	joiner, s := leafOf(overlays.Node{ID: id, Peer: req.From}), below
	if req.Body.Above {
		s = above
	}
	h := &p.halves[s]
	switch {
	case !p.isOther(joiner.Node):
		req.Fail(p.errIDTaken(p.Self()))
		return
	case p.alone():
		p.cede(below, joiner)
		p.cede(above, joiner)
	case !h.settled():
		req.Fail(wire.ErrBusy)
		return
	case h.bound == id && !h.leaves[0].Is(joiner.Node):
		req.Fail(p.errIDTaken(h.leaves[0].Node))
		return
	case p.nearer(s, h.bound, id):
		req.Reply(&AdmitReply{State: p.state()})
		return
	default:
		p.cede(s, joiner)
	}
	seeds := make([]overlays.Node, 0, len(p.table.rows)<<p.table.width)
	for _, e := range p.table.from(0) {
		if len(seeds) < maxSeeds {
			seeds = append(seeds, e.Node)
		}
	}
	req.Reply(&AdmitReply{State: p.state(), Table: overlays.Members(seeds)})
}

// cede makes a joiner the first leaf on one side.
func (p *Pastry) cede(s side, joiner leaf) {
	p.liftQuarantine(joiner.Peer)
	leaves := append(make([]leaf, 0, maxLeaves), joiner)
	for _, l := range p.halves[s].leaves {
		if len(leaves) < maxLeaves && !l.Is(joiner.Node) {
			leaves = append(leaves, l)
		}
	}
	p.setHalf(s, leaves, 0, joiner.ID)

	// A joiner that completes sends its state. One that dies first would go unnoticed
	// until the next heartbeat, so check on it sooner.
	h := &p.halves[s]
	h.heard = false
	p.env.After(2*gapRetryPeriod, func() {
		if n, ok := h.anchored(); ok && !h.heard {
			p.exchange(n.Peer)
		}
	})
}

// Merge implements [overlays.Overlay]. One exchange with a neighbour in the other
// ring is enough: each displaced anchor carries the merge one step on.
func (p *Pastry) Merge(t *wire.Task, via wire.Peer) error {
	loc, err := p.router.LocateVia(t, via, p.id)
	if err != nil {
		return err
	}
	p.liftQuarantine(via)
	if p.isOther(loc.Owner) {
		p.exchange(loc.Owner.Peer)
	}
	p.probe(overlays.Node{Peer: via}, func() {})
	return nil
}
