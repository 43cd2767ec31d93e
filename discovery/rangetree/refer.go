package rangetree

import "github.com/waypost/waypost/discovery"

// maxLateral is how many of the servers in other servers' hints an answer names.
const maxLateral = 4

// refer answers a lookup from all the levels that this node serves. It names
// the providers that it knows, then the ways down, across, and last the way up.
func (tr *Tree) refer(q discovery.Query) *Referral {
	// A lookup that reaches a proxy followed a stale pointer, and the former server's
	// children may have moved. So its miss is not final.
	r := &Referral{Mending: tr.level == 0 || !tr.past(tr.repairedAt)}
	e := tr.entries[q.Service]
	if e == nil {
		e = new(entry)
	}
	r.Listings = discovery.List(tr.providers(q, e), tr.env.Now())
	r.Pointers = append(tr.across(e), tr.down(q, e)...)
	if tr.parent != nil {
		r.Pointers = append(r.Pointers, &Pointer{Contact: tr.parent.peer.Contact(), Way: Way_FROM_BELOW})
	}
	for _, other := range tr.roots {
		r.Pointers = append(r.Pointers, &Pointer{Contact: other.peer.Contact(), Way: Way_FROM_AFAR})
	}
	return r
}

func (tr *Tree) providers(q discovery.Query, e *entry) []*discovery.Ad {
	var choices []weighted[*discovery.Ad]
	add := func(ads []*discovery.Ad, hops int) {
		for _, ad := range ads {
			if q.Matches(ad) && !tr.past(ad.Expires) {
				choices = append(choices, weighted[*discovery.Ad]{ad, tr.drawKey(hops)})
			}
		}
	}
	add(e.ads, 0)
	for _, c := range e.copies {
		add(c.ads, c.hops)
	}
	return draw(choices, discovery.MaxLimit)
}

// across draws among the servers that other servers' hints name.
func (tr *Tree) across(e *entry) []*Pointer {
	var choices []weighted[server]
	for _, c := range e.copies {
		for _, target := range c.targets {
			hops, measured := tr.hops(target.peer.ID)
			if !measured {
				hops = c.hops
			}
			choices = append(choices, weighted[server]{target, tr.drawKey(hops)})
		}
	}
	var pointers []*Pointer
	for _, target := range draw(choices, maxLateral) {
		pointers = append(pointers, &Pointer{Contact: target.peer.Contact(), Way: Way_FROM_AFAR})
	}
	return pointers
}

// down draws among the children with a hint. After them come those under which
// some hint with a short range has ended: its range may cross the subtree's edge.
func (tr *Tree) down(q discovery.Query, e *entry) []*Pointer {
	asked := spanOf(uint32(q.Range))
	choices := make([]weighted[*Pointer], len(e.hints))
	for i, h := range e.hints {
		p := &Pointer{Contact: h.child.peer.Contact(), Way: Way_FROM_AFAR}
		if span := min(h.span, asked); span != everywhere {
			p.Bound = uint32(max(h.child.reach+span, h.child.sight))
		}
		choices[i] = weighted[*Pointer]{p, tr.drawKey(h.child.hops)}
	}
	pointers := draw(choices, len(choices))
	for _, c := range tr.children {
		if c.level > 0 && c.sight > 0 && !c.services[q.Service] {
			pointers = append(pointers, &Pointer{Contact: c.peer.Contact(), Way: Way_FROM_AFAR, Bound: uint32(c.sight)})
		}
	}
	return pointers
}
