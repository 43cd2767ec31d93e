package pastry

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// quarantinePeriod is how long other nodes' reports of a lost peer are ignored. It
// outlasts the time that the peer's neighbours take to notice. [wire.Env.Down] will
// not do instead: it leaves out peers that are up but not members, and trusts one
// that can send but not receive.
const quarantinePeriod = 25 * time.Second

type quarantineEntry struct {
	peer  wire.Peer
	since time.Time
}

// usable reports whether n is another node, and not a quarantined one.
func (p *Pastry) usable(n overlays.Node) bool { return p.isOther(n) && !p.quarantined(n) }

// quarantined reports whether n was lost recently, and has not restarted since.
func (p *Pastry) quarantined(n overlays.Node) bool {
	s, ok := p.quarantine[n.Peer.ID]
	return ok && !n.Peer.Newer(s.peer)
}

func (p *Pastry) isOther(n overlays.Node) bool { return n.ID != p.id && n.Peer.ID != p.env.Self().ID }

// liftQuarantine trusts a peer again, once it has shown that it is alive.
func (p *Pastry) liftQuarantine(who wire.Peer) {
	if _, ok := p.quarantine[who.ID]; ok {
		delete(p.quarantine, who.ID)
		p.announceLeaf(who)
	}
}

func (p *Pastry) expireQuarantine() {
	now, before := p.env.Now(), len(p.quarantine)
	maps.DeleteFunc(p.quarantine, func(_ peer.ID, s quarantineEntry) bool { return now.Sub(s.since) > quarantinePeriod })
	if len(p.quarantine) < before {
		p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
	}
}

// announceLeaf tells the watchers if a peer that was lost or found is a leaf.
func (p *Pastry) announceLeaf(who wire.Peer) {
	is := func(l leaf) bool { return l.Peer.ID == who.ID }
	if slices.ContainsFunc(p.halves[below].leaves, is) || slices.ContainsFunc(p.halves[above].leaves, is) {
		p.Announce(p.env, overlays.ShardsChanged|overlays.TableChanged)
	}
}
