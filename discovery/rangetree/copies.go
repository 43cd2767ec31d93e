package rangetree

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
)

const (
	copyTTL = 4 * renewPeriod
	// A server holds copies of at most maxCopiedServices, each from its nearest
	// maxOrigins. So many replicas cost no more to spread than a few.
	maxCopiedServices = 64
	maxOrigins        = 4
)

// heldCopy is a copy from another server: a replicate if it has ads, or else a hint.
type heldCopy struct {
	origin       wire.Peer
	hops         int
	spread, core int
	ads          []*discovery.Ad
	targets      []server
	expires      time.Time
}

func (tr *Tree) serveHold(req wire.Request[*Copy, *Held]) {
	m := req.Body
	if len(m.Service) > discovery.MaxName || len(m.Listings) > maxCopied || len(m.Targets) > maxTargets || req.From.IsClient() {
		req.Fail(wire.Refuse("the copy is malformed or past its limits"))
		return
	}
	tr.env.Go(func(t *wire.Task) {
		c := &heldCopy{
			origin: req.From, hops: hopsFrom(m.Hops), spread: int(min(m.Spread, maxRings)), core: int(min(m.Core, maxRings)),
			targets: slices.DeleteFunc(serversFrom(m.Targets), func(s server) bool { return tr.isSelf(s.peer) }), expires: tr.in(copyTTL),
		}
		// An overloaded server may refuse a new replicate, but keeps one that it holds.
		if tr.entries[m.Service].resolves() || !tr.overloadedByOthers(m.Service) {
			c.ads = slices.DeleteFunc(discovery.OpenAll(t, tr.env, m.Listings), func(ad *discovery.Ad) bool {
				return ad.Service != m.Service || ad.Scheme != Name || ad.Withdrawn
			})
		}
		if len(c.ads) > 0 {
			c.targets = []server{{peer: c.origin}} // for the providers that the replicate leaves out
		}
		if !tr.putCopy(m.Service, c) {
			req.Reply(&Held{})
			return
		}
		held := &Held{Kind: Held_HINT, Load: float32(tr.loadOf(m.Service)), Mesh: tr.meshList(), Kin: tr.kin()}
		if len(c.ads) > 0 {
			held.Kind = Held_REPLICATE
		}
		req.Reply(held)
		var peers []wire.Peer
		for _, target := range c.targets {
			peers = append(peers, target.peer)
		}
		tr.measureAll(t, peers)
	})
}

// putCopy replaces the origin's last copy, and reports whether the new one is kept.
func (tr *Tree) putCopy(service string, c *heldCopy) bool {
	listed := slices.Contains(tr.copied, service)
	wanted := len(c.targets) > 0 && tr.level > 0 && !tr.config.Fixed && (listed || len(tr.copied) < maxCopiedServices)
	tr.removeCopies(service, func(old *heldCopy) bool { return old.origin.ID == c.origin.ID && !wanted })
	if !wanted {
		return false
	}
	e := tr.entry(service)
	if i := slices.IndexFunc(e.copies, func(old *heldCopy) bool { return old.origin.ID == c.origin.ID }); i >= 0 {
		e.copies[i] = c
	} else {
		e.copies = append(e.copies, c)
	}
	slices.SortStableFunc(e.copies, func(a, b *heldCopy) int { return cmp.Compare(a.hops, b.hops) })
	e.copies = e.copies[:min(len(e.copies), maxOrigins)]
	if !listed {
		tr.copied = append(tr.copied, service)
	}
	tr.touch(service)
	if len(tr.dirty) > 0 {
		tr.syncer.Kick()
	}
	return slices.Contains(e.copies, c)
}

func (tr *Tree) removeCopies(service string, ended func(*heldCopy) bool) {
	e := tr.entries[service]
	if e == nil || !slices.ContainsFunc(e.copies, ended) {
		return
	}
	if e.copies = slices.DeleteFunc(e.copies, ended); len(e.copies) == 0 {
		tr.copied = slices.DeleteFunc(tr.copied, func(other string) bool { return other == service })
	}
	tr.touch(service)
}

func (tr *Tree) expireCopies() {
	for _, service := range slices.Clone(tr.copied) {
		tr.removeCopies(service, func(c *heldCopy) bool { return tr.past(c.expires) })
	}
}

func (tr *Tree) dropCopies() {
	for _, service := range slices.Clone(tr.copied) {
		tr.removeCopies(service, func(*heldCopy) bool { return true })
	}
}
