package rangetree

import (
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/discovery"
)

// entry is all that a node knows of one service.
type entry struct {
	ads    []*discovery.Ad // this node's own, and its proxies'
	hints  []hint
	copies []*heldCopy
}

// hint says that a child's subtree has a provider.
type hint struct {
	child *child
	span  int
}

// span returns the widest range of the providers that this node answers for.
func (e *entry) span() (span int) {
	if e == nil {
		return 0
	}
	for _, ad := range e.ads {
		span = max(span, spanOf(ad.Range))
	}
	for _, h := range e.hints {
		span = max(span, h.span)
	}
	for _, c := range e.copies {
		for _, ad := range c.ads {
			span = max(span, spanOf(ad.Range))
		}
	}
	return span
}

func (e *entry) adOf(provider peer.ID) int {
	return slices.IndexFunc(e.ads, func(ad *discovery.Ad) bool { return ad.Peer.ID == provider })
}

// resolves reports whether lookups for the service can end at this node.
func (e *entry) resolves() bool {
	return e != nil && (len(e.ads) > 0 || slices.ContainsFunc(e.copies, func(c *heldCopy) bool { return len(c.ads) > 0 }))
}

func (tr *Tree) entry(service string) *entry {
	if tr.entries == nil {
		tr.entries = map[string]*entry{}
	}
	if tr.entries[service] == nil {
		tr.entries[service] = new(entry)
	}
	return tr.entries[service]
}

func (tr *Tree) putAd(ad *discovery.Ad) {
	e := tr.entry(ad.Service)
	switch i := e.adOf(ad.Peer.ID); {
	case i < 0:
		e.ads = append(e.ads, ad)
		if len(e.ads) == 1 {
			tr.inheritRanges(ad.Service, e)
		}
		tr.redisseminate(ad.Service)
	case ad.Newer(e.ads[i]):
		e.ads[i] = ad
	}
	tr.touch(ad.Service)
}

func (tr *Tree) removeAd(service string, provider peer.ID) {
	if e := tr.entries[service]; e != nil {
		if i := e.adOf(provider); i >= 0 {
			e.ads = slices.Delete(e.ads, i, i+1)
			tr.redisseminate(service)
			tr.touch(service)
		}
	}
}

// setHint notes what a child says of a service. A span of 0 removes it.
func (tr *Tree) setHint(c *child, service string, span int) {
	e := tr.entry(service)
	tr.hintCount -= len(e.hints)
	e.hints = slices.DeleteFunc(e.hints, func(h hint) bool { return h.child == c })
	if span > 0 {
		e.hints = append(e.hints, hint{c, span})
	}
	tr.hintCount += len(e.hints)
	tr.touch(service)
}

// touch must be called after every change of an entry. Only a change of its span
// goes up, so a second replica's hint ends where it meets the first's.
func (tr *Tree) touch(service string) {
	e := tr.entries[service]
	if e != nil && len(e.ads)+len(e.hints)+len(e.copies) == 0 {
		delete(tr.entries, service)
	}
	span := e.span()
	if tr.level > 0 && !climbs(span, tr.level) {
		tr.localSpan, span = max(tr.localSpan, span), 0
	}
	if tr.level == 0 || span != tr.told[service] {
		tr.markDirty(service)
	}
}

// wide reports whether a hint here needs a higher level than this node's.
func (tr *Tree) wide() bool {
	for _, e := range tr.entries {
		if climbs(e.span(), tr.level) {
			return true
		}
	}
	return false
}

// expire drops whatever was not renewed.
func (tr *Tree) expire() {
	for _, c := range slices.Clone(tr.children) {
		if tr.past(c.expires) {
			tr.dropChild(c)
		}
	}
	tr.expireCopies()
	if tr.ticks%meshTicks != 0 {
		return
	}
	var ended []*discovery.Ad
	tr.localSpan = 0
	for _, service := range slices.Sorted(maps.Keys(tr.entries)) {
		e := tr.entries[service]
		for _, ad := range e.ads {
			if tr.past(ad.Expires) {
				ended = append(ended, ad)
			}
		}
		if span := e.span(); tr.level > 0 && !climbs(span, tr.level) {
			tr.localSpan = max(tr.localSpan, span)
		}
	}
	for _, ad := range ended {
		if c := tr.child(ad.Peer.ID); c != nil {
			delete(c.services, ad.Service)
		}
		tr.removeAd(ad.Service, ad.Peer.ID)
	}
}
