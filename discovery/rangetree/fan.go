package rangetree

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
)

const (
	// fanPeriod spaces the renewals of copies, and the steps by which ranges shrink.
	fanPeriod tics = 2
	// maxFans bounds the services that a server spreads, and maxHolders the servers
	// that it spreads each to.
	maxFans    = 64
	maxHolders = 256
	// A copy has at most maxCopied advertisements, and names at most maxTargets servers.
	maxCopied  = 16
	maxTargets = 32
	// A request to widen is passed on at most maxRelays times, each to at most relayWidth servers.
	maxRelays  = 5
	relayWidth = 2
)

// fan is a service's horizontal dissemination from this server: replicates to
// the servers within core steps of the mesh, and hints for spread steps more.
type fan struct {
	service      string
	spread, core int
	holders      []wire.Peer
	job          *wire.Job
	timer        wire.Timer
	// Neither range grows, and neither shrinks, before its time.
	spreadAt, coreAt, shrinkAt time.Time
}

func (tr *Tree) fan(service string) *fan {
	if i := slices.IndexFunc(tr.fans, func(f *fan) bool { return f.service == service }); i >= 0 {
		return tr.fans[i]
	}
	return nil
}

func (tr *Tree) newFan(service string) *fan {
	if len(tr.fans) >= maxFans || tr.level == 0 || tr.config.Fixed {
		return nil
	}
	f := &fan{service: service, shrinkAt: tr.in(fanPeriod)}
	f.job = tr.env.NewJob(func(t *wire.Task) { tr.renewFan(t, f) })
	tr.fans = append(tr.fans, f)
	return f
}

func (tr *Tree) refan(service string) {
	if f := tr.fan(service); f != nil {
		f.job.Kick()
	}
}

// inherit gives a service's first provider here the ranges of the replicas around
// it. Their hints would otherwise hide it.
func (tr *Tree) inherit(service string, e *entry) {
	if len(e.copies) == 0 {
		return
	}
	f := tr.fan(service)
	if f == nil {
		if f = tr.newFan(service); f == nil {
			return
		}
	}
	for _, c := range e.copies {
		f.spread, f.core = max(f.spread, c.spread), max(f.core, c.core)
	}
}

func (tr *Tree) serveWiden(req wire.Request[*Widen, *Consent]) {
	tr.env.Go(func(t *wire.Task) { req.Reply(&Consent{Granted: tr.widen(t, req.Body, false)}) })
}

// widen takes a request to the servers with the service's providers, along the
// way that a lookup would go. It reports whether a range grew or is growing.
func (tr *Tree) widen(t *wire.Task, w *Widen, own bool) (granted bool) {
	var lots []lot[wire.Peer]
	switch e := tr.entries[w.Service]; {
	case e != nil && len(e.ads) > 0:
		return tr.growFan(w)
	case e != nil && len(e.copies) > 0:
		for _, c := range e.copies {
			lots = append(lots, lot[wire.Peer]{c.origin, tr.ticket(c.hops)})
		}
		fallthrough
	case e != nil:
		for _, h := range e.hints {
			lots = append(lots, lot[wire.Peer]{h.child.peer, tr.ticket(h.child.hops)})
		}
		if !own && !w.Core && len(e.hints) > 0 && tr.parent != nil {
			granted = tr.growFan(w)
		}
	default:
		lots = tr.blindWays(own)
	}
	if w.Relays == 0 {
		return granted
	}
	onward := &Widen{Service: w.Service, Core: w.Core, Relays: min(w.Relays, maxRelays) - 1}
	consents := gather(tr, t, drawn(lots, relayWidth), func(t *wire.Task, p wire.Peer) (*Consent, error) {
		return widen.Call(t, tr.env, p, onward)
	})
	return granted || slices.ContainsFunc(consents, (*Consent).GetGranted)
}

// blindWays returns where a server sends the lookups for a service that it does not know.
func (tr *Tree) blindWays(up bool) (lots []lot[wire.Peer]) {
	for _, c := range tr.children {
		if c.sight > 0 {
			lots = append(lots, lot[wire.Peer]{c.peer, tr.ticket(0)})
		}
	}
	if tr.parent != nil && (up || len(lots) == 0) {
		lots = append(lots, lot[wire.Peer]{tr.parent.peer, tr.ticket(0)})
	}
	for _, r := range tr.roots {
		lots = append(lots, lot[wire.Peer]{r.peer, tr.ticket(0)})
	}
	return lots
}

func (tr *Tree) growFan(w *Widen) bool {
	if tr.burdened(w.Service) {
		return false
	}
	f := tr.fan(w.Service)
	if f == nil {
		if f = tr.newFan(w.Service); f == nil {
			return false
		}
	}
	rings, growAt := &f.spread, &f.spreadAt
	if w.Core {
		rings, growAt = &f.core, &f.coreAt
	}
	f.shrinkAt = tr.in(2 * fanPeriod)
	// Many servers ask at once, and one step answers them all.
	if !tr.past(*growAt) {
		return *rings < maxRings
	}
	// Even at the limit, a renewal reaches the servers that were made since the last.
	f.job.Kick()
	*growAt = tr.in(minPeriod)
	if *rings >= maxRings {
		return false
	}
	*rings++
	return true
}

// renewFan sends the copies out, and takes a step in if they are hardly used.
func (tr *Tree) renewFan(t *wire.Task, f *fan) {
	if f.timer != nil {
		f.timer.Stop()
	}
	e := tr.entries[f.service]
	if e == nil || len(e.ads)+len(e.hints) == 0 || tr.level == 0 {
		f.spread, f.core = 0, 0
	}
	w := &wave{tr: tr, fan: f, reached: map[peer.ID]bool{tr.env.Self().ID: true}, load: tr.loadOf(f.service)}
	if f.spread+f.core > 0 {
		w.run(t, e)
	}
	for _, p := range f.holders {
		if !w.reached[p.ID] {
			_ = hold.Notify(tr.env, p, &Copy{Service: f.service}) // or its lease ends
		}
	}
	f.holders = w.holders
	switch {
	case f.spread+f.core == 0:
		tr.fans = slices.DeleteFunc(tr.fans, func(other *fan) bool { return other == f })
		return
	case tr.past(f.shrinkAt) && w.load < minLoad*float64(len(w.holders)+1):
		f.spread, f.core, f.shrinkAt = max(f.spread-1, 0), max(f.core-1, 0), tr.in(fanPeriod/2)
	}
	f.timer = tr.env.After(tr.env.Jitter(tr.lasting(fanPeriod)), f.job.Kick)
}
