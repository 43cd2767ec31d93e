package rangetree

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// renewPeriod spaces the renewals of copies, and the steps by which ranges shrink.
	renewPeriod tics = 2
	// maxDisseminations bounds the services that a server spreads, and maxHolders the servers
	// that it spreads each to.
	maxDisseminations = 64
	maxHolders        = 256
	// A copy has at most maxCopied advertisements, and names at most maxTargets servers.
	maxCopied  = 16
	maxTargets = 32
	// A request to widen is passed on at most maxRelays times, each to at most relayWidth servers.
	maxRelays  = 5
	relayWidth = 2
)

// dissemination is the paper's horizontal dissemination of one service from this
// server: replicates to the servers within core steps of the mesh, and hints for
// spread steps more.
type dissemination struct {
	service      string
	spread, core int
	holders      []wire.Peer
	job          *wire.Job
	timer        wire.Timer
	// Neither range grows, and neither shrinks, before its time.
	spreadAt, coreAt, shrinkAt time.Time
}

func (tr *Tree) dissemination(service string) *dissemination {
	if i := slices.IndexFunc(tr.disseminations, func(d *dissemination) bool { return d.service == service }); i >= 0 {
		return tr.disseminations[i]
	}
	return nil
}

func (tr *Tree) newDissemination(service string) *dissemination {
	if len(tr.disseminations) >= maxDisseminations || tr.level == 0 || tr.config.Fixed {
		return nil
	}
	d := &dissemination{service: service, shrinkAt: tr.in(renewPeriod)}
	d.job = tr.env.NewJob(func(t *wire.Task) { tr.renewCopies(t, d) })
	tr.disseminations = append(tr.disseminations, d)
	return d
}

func (tr *Tree) redisseminate(service string) {
	if d := tr.dissemination(service); d != nil {
		d.job.Kick()
	}
}

// inheritRanges gives a service's first provider here the ranges of the replicas around
// it. Their hints would otherwise hide it.
func (tr *Tree) inheritRanges(service string, e *entry) {
	if len(e.copies) == 0 {
		return
	}
	d := tr.dissemination(service)
	if d == nil {
		if d = tr.newDissemination(service); d == nil {
			return
		}
	}
	for _, c := range e.copies {
		d.spread, d.core = max(d.spread, c.spread), max(d.core, c.core)
	}
}

func (tr *Tree) serveWiden(req wire.Request[*Widen, *Consent]) {
	tr.env.Go(func(t *wire.Task) { req.Reply(&Consent{Granted: tr.widen(t, req.Body, false)}) })
}

// widen takes a request to the servers with the service's providers, along the
// way that a lookup would go. It reports whether a range grew or is growing.
func (tr *Tree) widen(t *wire.Task, w *Widen, own bool) (granted bool) {
	var choices []weighted[wire.Peer]
	switch e := tr.entries[w.Service]; {
	case e != nil && len(e.ads) > 0:
		return tr.growRange(w)
	case e != nil && len(e.copies) > 0:
		for _, c := range e.copies {
			choices = append(choices, weighted[wire.Peer]{c.origin, tr.drawKey(c.hops)})
		}
		fallthrough
	case e != nil:
		for _, h := range e.hints {
			choices = append(choices, weighted[wire.Peer]{h.child.peer, tr.drawKey(h.child.hops)})
		}
		if !own && !w.Core && len(e.hints) > 0 && tr.parent != nil {
			granted = tr.growRange(w)
		}
	default:
		choices = tr.defaultRoutes(own)
	}
	if w.Relays == 0 {
		return granted
	}
	onward := &Widen{Service: w.Service, Core: w.Core, Relays: min(w.Relays, maxRelays) - 1}
	consents := gather(tr, t, draw(choices, relayWidth), func(t *wire.Task, p wire.Peer) (*Consent, error) {
		return widen.Call(t, tr.env, p, onward)
	})
	return granted || slices.ContainsFunc(consents, (*Consent).GetGranted)
}

// defaultRoutes returns where a server sends the lookups for a service that it does not know.
func (tr *Tree) defaultRoutes(up bool) (choices []weighted[wire.Peer]) {
	for _, c := range tr.children {
		if c.sight > 0 {
			choices = append(choices, weighted[wire.Peer]{c.peer, tr.drawKey(0)})
		}
	}
	if tr.parent != nil && (up || len(choices) == 0) {
		choices = append(choices, weighted[wire.Peer]{tr.parent.peer, tr.drawKey(0)})
	}
	for _, r := range tr.roots {
		choices = append(choices, weighted[wire.Peer]{r.peer, tr.drawKey(0)})
	}
	return choices
}

func (tr *Tree) growRange(w *Widen) bool {
	if tr.overloadedByOthers(w.Service) {
		return false
	}
	d := tr.dissemination(w.Service)
	if d == nil {
		if d = tr.newDissemination(w.Service); d == nil {
			return false
		}
	}
	rings, growAt := &d.spread, &d.spreadAt
	if w.Core {
		rings, growAt = &d.core, &d.coreAt
	}
	d.shrinkAt = tr.in(2 * renewPeriod)
	// Many servers ask at once, and one step answers them all.
	if !tr.past(*growAt) {
		return *rings < maxRings
	}
	// Even at the limit, a renewal reaches the servers that were made since the last.
	d.job.Kick()
	*growAt = tr.in(minPeriod)
	if *rings >= maxRings {
		return false
	}
	*rings++
	return true
}

// renewCopies sends the copies out, and shrinks both ranges by one if they are
// hardly used.
func (tr *Tree) renewCopies(t *wire.Task, d *dissemination) {
	if d.timer != nil {
		d.timer.Stop()
	}
	e := tr.entries[d.service]
	if e == nil || len(e.ads)+len(e.hints) == 0 || tr.level == 0 {
		d.spread, d.core = 0, 0
	}
	rn := &renewal{tr: tr, dissemination: d, reached: map[peer.ID]bool{tr.env.Self().ID: true}, load: tr.loadOf(d.service)}
	if d.spread+d.core > 0 {
		rn.run(t, e)
	}
	for _, p := range d.holders {
		if !rn.reached[p.ID] {
			_ = hold.Notify(tr.env, p, &Copy{Service: d.service}) // or its lease ends
		}
	}
	d.holders = rn.holders
	switch {
	case d.spread+d.core == 0:
		tr.disseminations = slices.DeleteFunc(tr.disseminations, func(other *dissemination) bool { return other == d })
		return
	case tr.past(d.shrinkAt) && rn.load < minLoad*float64(len(rn.holders)+1):
		d.spread, d.core, d.shrinkAt = max(d.spread-1, 0), max(d.core-1, 0), tr.in(renewPeriod/2)
	}
	d.timer = tr.env.After(tr.env.Jitter(tr.lasting(renewPeriod)), d.job.Kick)
}
