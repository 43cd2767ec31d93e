package pastry

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// shunFor is how long other nodes' word on a lost peer is ignored. It outlasts
// the time that the peer's neighbours take to notice. The Env's own memory will
// not do: it leaves out absent peers, and trusts one that can only send.
const shunFor = 25 * time.Second

type shun struct {
	peer  wire.Peer
	since time.Time
}

// usable reports whether n is another node, and not a shunned one.
func (p *Pastry) usable(n overlays.Node) bool { return p.isOther(n) && !p.shuns(n) }

// shuns reports whether n was lost lately, and has not restarted since.
func (p *Pastry) shuns(n overlays.Node) bool {
	s, ok := p.shunned[n.Peer.ID]
	return ok && !n.Peer.Newer(s.peer)
}

func (p *Pastry) isOther(n overlays.Node) bool { return n.ID != p.id && n.Peer.ID != p.env.Self().ID }

// pardon trusts a peer again, once it has shown that it is alive.
func (p *Pastry) pardon(who wire.Peer) {
	if _, ok := p.shunned[who.ID]; ok {
		delete(p.shunned, who.ID)
		p.announceLeaf(who)
	}
}

func (p *Pastry) expireShuns() {
	now, before := p.env.Now(), len(p.shunned)
	maps.DeleteFunc(p.shunned, func(_ peer.ID, s shun) bool { return now.Sub(s.since) > shunFor })
	if len(p.shunned) < before {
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
