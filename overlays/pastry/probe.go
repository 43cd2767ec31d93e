package pastry

import (
	"math"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// maxProbes bounds the probes in flight, since other nodes' reports can start them.
	maxProbes = 512
	// probeTries allows for calls that measure nothing, because they waited for a
	// handshake or were sent twice.
	probeTries = 3
)

// probe measures the round trip to a node, gives it its slot if it is the nearest
// yet, and then calls done. The ID in the node's reply overrides the one in who.
func (p *Pastry) probe(who overlays.Node, done func()) { p.sayHello(who, probeTries, done) }

func (p *Pastry) sayHello(who overlays.Node, tries int, done func()) {
	if p.probes >= maxProbes || p.phase != member {
		done()
		return
	}
	p.probes++
	hello.Start(p.env, who.Peer, p.hello, func(reply *Hello, _ error) {
		p.probes--
		id, ok := overlays.IDFrom(reply.GetId())
		n := overlays.Node{ID: id, Peer: who.Peer}
		rtt, measured := p.env.RTT(who.Peer.ID)
		if ok && !measured && tries > 1 {
			p.sayHello(who, tries-1, done)
			return
		}
		if ok && p.isOther(n) && p.phase == member {
			if measured {
				rtt = max(rtt, 1)
			}
			if id != who.ID && p.isOther(who) && p.table.get(p.table.slotOf(who.ID)).Is(who) {
				p.evict(who.Peer) // it has come back with another ID
			}
			p.liftQuarantine(who.Peer)
			p.offer(entry{n, rtt})
			if measured && micros(rtt) < reply.RivalMicros {
				// This node is nearer to it than the one in its slot. Tell it so; it will measure
				// for itself.
				_ = arrive.Notify(p.env, who.Peer, &Arrival{Member: p.encodedSelf})
			}
		}
		done()
	})
}

// probeAll probes nodes at once, and waits for them.
func (p *Pastry) probeAll(t *wire.Task, nodes []overlays.Node) {
	left := len(nodes)
	if left == 0 {
		return
	}
	t.Wait(func(wake func()) {
		done := func() {
			if left--; left == 0 {
				wake()
			}
		}
		for _, n := range nodes {
			p.probe(n, done)
		}
	})
}

func (p *Pastry) serveHello(req wire.Request[*Hello, *Hello]) {
	id, ok := overlays.IDFrom(req.Body.Id)
	switch {
	case p.phase == outside:
		req.Fail(wire.ErrAbsent)
	case !ok || id == p.id:
		req.Fail(errMalformed)
	default:
		reply := &Hello{Id: p.id[:]}
		switch e := p.table.get(p.table.slotOf(id)); {
		case e.IsZero():
			reply.RivalMicros = math.MaxUint32
		case e.ID != id || e.Peer.ID != req.From.ID:
			reply.RivalMicros = micros(e.rtt)
		case req.From.Newer(e.Peer):
			p.offer(entry{overlays.Node{ID: id, Peer: req.From}, e.rtt})
		}
		req.Reply(reply)
	}
}

func micros(d time.Duration) uint32 { return uint32(min(d.Microseconds(), math.MaxUint32)) }

// offer puts a node that has answered in its slot, unless a nearer one is there.
func (p *Pastry) offer(e entry) {
	at := p.table.slotOf(e.ID)
	old := p.table.get(at)
	switch {
	case old.ID == e.ID && old.Is(e.Node):
		if old.Peer.Newer(e.Peer) {
			e.Peer = old.Peer
		}
		if !e.Peer.Newer(old.Peer) {
			p.table.set(at, e)
			return
		}
	case old.rtt != 0 && (e.rtt == 0 || e.rtt >= old.rtt):
		return
	}
	p.table.set(at, e)
	p.Announce(p.env, overlays.TableChanged)
}

// serveArrival measures a node that may deserve a slot, and passes the news on.
func (p *Pastry) serveArrival(req wire.Request[*Arrival, *wire.Empty]) {
	n, ok := overlays.NodeFrom(req.Body.Member)
	if !ok {
		req.Fail(errMalformed)
		return
	}
	req.Reply(&wire.Empty{})
	if !p.isOther(n) {
		return
	}
	e := p.table.get(p.table.slotOf(n.ID))
	if !e.Is(n) {
		p.probe(n, func() {})
	}
	// Only members whose slot is empty need the notice. If another node has the slot
	// here, do not pass it on.
	if r, ok := overlays.RangeFrom(req.Body.Span); ok && r.Contains(p.id) && (e.IsZero() || e.Is(n)) {
		p.spreadArrival(req.Body.Member, r)
	}
}

// spreadArrival tells the members in r of a node. Refresh makes up for a lost one.
func (p *Pastry) spreadArrival(who *overlays.Member, r overlays.Range) {
	_, branches := p.Spread(r)
	for _, b := range branches {
		if !b.Via.IsZero() {
			_ = arrive.Notify(p.env, b.Via.Peer, &Arrival{Member: who, Span: b.Range.Span()})
		}
	}
}
