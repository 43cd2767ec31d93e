package gnls

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// passOverTime is how long a member that did not take a request is passed over. By then its
// reports have said whether it is gone.
const passOverTime = 10 * time.Second

// placement picks an owner's replicas, so that they span two sites where there are two.
//
// They are the overlay's first heirs. If those are all at the owner's site, the last gives way to
// the next member in line from another. The first heir always stays, since it would take the range
// over, so with two replicas the far one is a third.
type placement struct {
	*node
	passedOver map[peer.ID]time.Time // until then
}

func (p *placement) start() {
	p.passedOver = map[peer.ID]time.Time{}
	// A far replica is in no table, so the overlay does not tell when it comes or goes.
	follow := func() {
		if len(p.shards) > 0 {
			p.followOverlay()
		}
	}
	p.config.Roster.Watch(follow)
	p.env.OnDown(func(down wire.Peer) {
		if p.replicas.find(down.ID) != nil || p.takeover.job.Active() {
			p.passedOver[down.ID] = p.env.Now().Add(passOverTime)
			p.env.Later(follow)
		}
	})
	p.env.Every(passOverTime/2, func() {
		for id, until := range p.passedOver {
			if !p.env.Now().Before(until) {
				delete(p.passedOver, id)
			}
		}
		follow()
	})
}

// enabled reports whether this node cares about sites.
func (p *placement) enabled() bool {
	return p.config.Roster != nil && p.config.Roster.Site() != "" && p.config.Replicas > 1
}

// informed is false while a node that has just joined does not know where the others are.
func (p *placement) informed() bool { return !p.enabled() || p.config.Roster.Started() }

// confined reports whether this node and some heirs are at one site, though there is another.
func (p *placement) confined(heirs []overlays.Node) bool {
	return p.enabled() && p.config.Roster.Census().Sites > 1 && !slices.ContainsFunc(heirs, p.elsewhere)
}

func (p *placement) elsewhere(n overlays.Node) bool { return p.config.Roster.Elsewhere(n.Peer.ID) }

// shardsWith returns this node's shards, each with that many replicas besides itself.
func (p *placement) shardsWith(heirs int) []overlays.Shard {
	shards := p.overlay.Shards(heirs)
	if !slices.ContainsFunc(shards, func(s overlays.Shard) bool { return p.confined(s.Heirs) }) {
		return shards
	}
	shards = nil
	for _, s := range p.overlay.Shards(farHeirs) {
		s.Heirs = p.pick(s.Heirs, heirs)
		if last := len(shards) - 1; last >= 0 && shards[last].Range.High.Next() == s.Range.Low && slices.EqualFunc(shards[last].Heirs, s.Heirs, overlays.Node.Is) {
			shards[last].Range.High = s.Range.High
		} else {
			shards = append(shards, s)
		}
	}
	return shards
}

// pick chooses from a line of heirs, and past its end from the roster.
func (p *placement) pick(line []overlays.Node, count int) []overlays.Node {
	heirs := line[:min(len(line), count)]
	far := overlays.Node{}
	switch i := slices.IndexFunc(line, p.elsewhere); {
	case i >= count:
		far = line[i]
	case i < 0:
		far.Peer = p.config.Roster.NextElsewhere(func(m wire.Peer) bool { return p.passedOver[m.ID].IsZero() && !p.env.Down(m) })
		far.ID = overlays.PeerID(far.Peer.ID)
	}
	if far.IsZero() {
		return heirs
	}
	return append(slices.Clone(heirs[:min(len(heirs), max(count-1, 1))]), far)
}

// Holders asks the owner of a place which nodes keep its rows, the owner first. An owner of the
// first release names none.
func (s *Service) Holders(t *wire.Task, at overlays.ID) (holders []peer.ID, err error) {
	reply, _, err := overlays.Call(t, s.router, lookupMethod, at, &LookupRequest{Holders: true})
	for _, b := range reply.GetHolders()[:min(len(reply.GetHolders()), overlays.MaxHeirs)] {
		if id, err := peer.IDFromBytes(b); err == nil {
			holders = append(holders, id)
		}
	}
	return holders, err
}

func (p *placement) holdersOf(at overlays.ID) *LookupReply {
	reply := &LookupReply{Holders: [][]byte{[]byte(p.env.Self().ID)}}
	shard, _ := p.shardAt(at)
	for _, h := range shard.Heirs {
		reply.Holders = append(reply.Holders, []byte(h.Peer.ID))
	}
	return reply
}
