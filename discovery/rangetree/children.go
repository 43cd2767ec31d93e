package rangetree

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

const (
	// childTTL is how long a silent child's hints stay. Until then a lookup that
	// follows them learns that it cannot tell, while the orphans find new parents.
	childTTL tics = 20
	// maxHintCount bounds a server's hints, one for each service and child.
	maxHintCount = 1 << 18
)

// child is what a server knows of a node that reports to it. The [Report] message
// defines hops, reach, sight and fit.
type child struct {
	server
	hops, reach, sight int
	fit                bool
	services           map[string]bool
	expires            time.Time
	moveTo             server
}

func (tr *Tree) child(id peer.ID) *child {
	if i := slices.IndexFunc(tr.children, func(c *child) bool { return c.peer.ID == id }); i >= 0 {
		return tr.children[i]
	}
	return nil
}

func (tr *Tree) childrenAt(level int) (children []*child) {
	for _, c := range tr.children {
		if c.level == level {
			children = append(children, c)
		}
	}
	return children
}

// room returns how many more children of a level this node takes.
func (tr *Tree) room(level int) int {
	if level >= tr.level || tr.retiring && level == tr.level-1 {
		return 0
	}
	return maxChildren - len(tr.childrenAt(level))
}

// moveChild tells a child to move. It leaves once its new parent has its hints.
func (tr *Tree) moveChild(c *child, to server) {
	c.moveTo = to
	_ = nudge.Notify(tr.env, c.peer, &wire.Empty{}) // or it hears with its next report
}

func (tr *Tree) dropChild(c *child) {
	tr.children = slices.DeleteFunc(tr.children, func(other *child) bool { return other == c })
	for _, service := range slices.Sorted(maps.Keys(c.services)) {
		tr.forget(c, service)
	}
}

func (tr *Tree) forget(c *child, service string) {
	delete(c.services, service)
	if c.level == 0 {
		tr.removeAd(service, c.peer.ID)
	} else {
		tr.setHint(c, service, 0)
	}
}

// serveReport replies once what the report changed has gone up the tree as far as it
// must.
func (tr *Tree) serveReport(req wire.Request[*Report, *Receipt]) {
	r := req.Body
	if len(r.Hints) > maxHints || len(r.Listings) > maxListings || r.Level >= maxLevel || r.Level > 0 && len(r.Listings) > 0 {
		req.Fail(wire.Refuse("the report is malformed or past its limits"))
		return
	}
	tr.env.Go(func(t *wire.Task) {
		ads := discovery.OpenAll(t, tr.env, r.Listings)
		changes := tr.changes
		reach, sight := tr.extent()
		c, verdict := tr.admit(req.From, r)
		if c == nil {
			req.Reply(&Receipt{Verdict: verdict})
			return
		}
		err := tr.applyReport(c, r.Hints, ads)
		newReach, newSight := tr.extent()
		// A report that changes nothing here may repeat a hint that another child has just
		// reported, and that is still on its way up. So wait for that too.
		pending := tr.changes > changes || len(ads)+len(r.Hints) > 0 && tr.propagated < tr.changes
		if err == nil && (pending || newReach > reach || newSight > sight) {
			err = tr.propagate(t)
		}
		receipt := &Receipt{Level: uint32(tr.level), MoveTo: c.moveTo.message()}
		if tr.parent != nil {
			receipt.Parent = tr.parent.message()
		}
		req.Finish(receipt, err)
	})
}

func (tr *Tree) admit(from wire.Peer, r *Report) (*child, Receipt_Verdict) {
	c, level := tr.child(from.ID), int(r.Level)
	switch {
	case level >= tr.level || tr.isSelf(from):
		return nil, Receipt_REFUSED
	case !r.First && (c == nil || c.level != level):
		return nil, Receipt_UNKNOWN
	case r.First:
		if (c == nil || c.level != level || tr.retiring) && tr.room(level) <= 0 {
			return nil, Receipt_REFUSED
		}
		if c != nil {
			tr.dropChild(c)
		}
		c = &child{services: map[string]bool{}}
		tr.children = append(tr.children, c)
	}
	c.server, c.fit, c.expires = server{from, level}, r.Fit && !from.IsClient(), tr.in(childTTL)
	c.hops, c.reach, c.sight = hopsFrom(r.Hops), hopsFrom(r.Reach), hopsFrom(r.Sight)
	return c, Receipt_ACCEPTED
}

func (tr *Tree) applyReport(c *child, hints []*Hint, ads []*discovery.Ad) error {
	for _, h := range hints {
		switch {
		case h.Span == 0 && c.services[h.Service]:
			tr.forget(c, h.Service)
		case h.Span == 0 || c.level == 0 || len(h.Service) > discovery.MaxName:
		case !c.services[h.Service] && tr.hintCount >= maxHintCount:
			return fmt.Errorf("node %s is %w: it holds its limit of %d hints", tr.env.Self(), wire.ErrBusy, maxHintCount)
		default:
			c.services[h.Service] = true
			tr.setHint(c, h.Service, int(min(h.Span, everywhere)))
		}
	}
	for _, ad := range ads {
		switch {
		case ad.Peer.ID != c.peer.ID || ad.Scheme != Name || ad.Withdrawn:
			return wire.Refuse("a proxy may register only its own advertisements")
		case !c.services[ad.Service] && len(c.services) >= discovery.MaxOffers:
			return wire.Refuse(fmt.Sprintf("the provider is past its quota of %d services", discovery.MaxOffers))
		}
		c.services[ad.Service] = true
		tr.putAd(ad)
	}
	return nil
}
