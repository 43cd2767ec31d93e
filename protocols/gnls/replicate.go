package gnls

import (
	"cmp"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
	"github.com/waypost/waypost/protocols/internal/storage"
)

// maxRounds bounds how often the replicas may change under one write.
const maxRounds = 32

// replicator stores a row on the owner of its place and on all that owner's replicas.
type replicator struct {
	*node
	queues map[peer.ID]*sendQueue // for each replica to which something is on its way
}

// servePlace stores a row that a record's home, or a former holder, has sent to this owner.
func (p *replicator) servePlace(t *wire.Task, at overlays.ID, c *Copy) (*Outcome, error) {
	r, err := rowFrom(c)
	if err != nil || r.Place != at {
		return nil, cmp.Or(err, errMalformed)
	}
	if err := p.verifier.admit(t, r); err != nil {
		return nil, err
	}
	// A delayed write can arrive after the tombstone that replaced it was lost. Mark it
	// unverified, so that reads check with the record's home first. With lazy repair a lost
	// range stays Rebuilding, where reads check every row anyway.
	if (!p.is(at, ranges.Serving...) || p.env.Now().Before(p.takeover.graceUntil)) && !r.IsHome() && p.config.Repair == RangeRepair {
		r = r.Unverified()
	}
	out, reached, err := p.replicate(t, r)
	if out.Pending {
		p.outbox.job.KickAfter(firstRetry)
	}
	reply := outcomeOf(out)
	reply.Copies, reply.OneSite = uint32(reached.copies), reached.oneSite
	return reply, err
}

// replicate stores a row on this node and on its replicas. It succeeds only at a moment
// when this node owns the place and all its present replicas have the row. So whoever
// takes the range over later will find the row.
func (p *replicator) replicate(t *wire.Task, r storage.Row) (all storage.Outcome, _ reach, err error) {
	if !p.placement.informed() {
		return all, reach{}, errMoved
	}
	var done []peer.ID
	for range maxRounds {
		shard, owned := p.shardAt(r.Place)
		if !owned {
			break
		}
		todo := p.stillToStoreOn(r.Place, shard, done)
		if len(todo) == 0 {
			return all, reach{1 + len(shard.Heirs), 1 + len(shard.Heirs), p.placement.confined(shard.Heirs)}, nil
		}
		t.All(len(todo), func(t *wire.Task, i int) {
			// If a peer is gone, the overlay has dropped it, and the next round has the next in line.
			if failed := p.storeOn(t, todo[i], r, &all); failed == nil {
				done = append(done, todo[i].ID)
			} else if !wire.Gone(failed) {
				err = cmp.Or(err, failed)
			}
		})
		if err != nil {
			return all, reach{}, err
		}
	}
	return all, reach{}, errMoved
}

// stillToStoreOn returns the nodes that must have a row before it is acknowledged, less those that are done.
func (p *replicator) stillToStoreOn(at overlays.ID, shard overlays.Shard, done []peer.ID) (peers []wire.Peer) {
	add := func(holder wire.Peer) {
		if !slices.Contains(done, holder.ID) && !hasPeer(peers, holder.ID) {
			peers = append(peers, holder)
		}
	}
	add(p.env.Self())
	for _, h := range shard.Heirs {
		add(h.Peer)
	}
	for _, r := range p.replicas.all {
		if r.progress.At(at) == ranges.Releasing {
			add(r.peer)
		}
	}
	// When the overlay closes the gap behind dead nodes, it may pass over a live one that
	// has just joined there. For some seconds a place then has two concurrent owners, and
	// both answer lookups. The one that was passed over has us as its heir, so its writes
	// reach both. Ours must too. And if we have too few heirs, the overlay may have yet to hear
	// of a node, so we write to every node that has us as its heir.
	for _, o := range p.leases.owners {
		if o.claimed.Contains(at) || len(o.claimed) > 0 && len(shard.Heirs) < p.config.Replicas-1 {
			add(o.peer)
		}
	}
	return peers
}

// storeOn stores a row on one node, and adds the outcome to all.
func (p *replicator) storeOn(t *wire.Task, holder wire.Peer, r storage.Row, all *storage.Outcome) error {
	if holder.ID == p.env.Self().ID {
		own, err := p.store.Merge(t, r)
		all.Add(own[0])
		return err
	}
	reply, err := p.queueTo(holder).send(t, r)
	if err != nil {
		return err
	}
	return p.verifier.addOutcome(t, all, r, reply)
}

// clearPending notes, here and on the replicas, that some places have been sent a version.
func (p *replicator) clearPending(v storage.Version, sent storage.Places) {
	if len(sent) == 0 {
		return
	}
	p.store.ClearPending(v, sent)
	shard, _ := p.shardAt(v.Key.Place())
	for _, h := range shard.Heirs {
		p.queueTo(h.Peer).sendCleared(v, sent)
	}
}

// serveReplicate stores an owner's batch on this replica.
func (p *replicator) serveReplicate(t *wire.Task, batch *Batch) (_ *Outcomes, err error) {
	if p.leaving {
		return nil, wire.ErrAbsent
	}
	for _, cleared := range batch.Settled {
		versions, okVersion := storage.VersionsFrom(cleared.Mark)
		sent, okSent := storage.PlacesFrom(cleared.Told)
		if !okVersion || !okSent || len(versions) != 1 {
			return nil, errMalformed
		}
		p.store.ClearPending(versions[0], sent)
	}
	rows := make([]storage.Row, len(batch.Copies))
	for i, c := range batch.Copies {
		if rows[i], err = rowFrom(c); err != nil {
			return nil, err
		}
	}
	if err := p.verifier.admit(t, rows...); err != nil {
		return nil, err
	}
	outcomes, err := p.store.Merge(t, rows...)
	reply, size := &Outcomes{}, 0
	// Whatever does not fit in the reply is found by anti-entropy.
	for i := 0; i < len(outcomes) && size <= 4*storage.PageBytes; i++ {
		if out := outcomes[i]; out.Newer != nil || len(out.Dropped) > 0 {
			m := outcomeOf(out)
			m.Index = uint32(i)
			reply.Outcomes, size = append(reply.Outcomes, m), size+proto.Size(m)
		}
	}
	return reply, err
}
