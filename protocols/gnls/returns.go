package gnls

import (
	"errors"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
)

// maxReturned bounds the members that wait to be compared with. A heal brings back no more
// than the roster counts as near, unless this node owned a large part of the network.
const maxReturned = 64

// rollCallWidth is how many of the members that went on without this node are called at a time.
const rollCallWidth = 16

// returns catches up with the members that are back after a partition. Each side may have
// had an authoritative owner for the same range, and neither saw the other's writes.
//
// This node first consults such a member, to learn whether the holders of those writes have died
// meanwhile. Until then it calls none of its copies complete. It then compares rows with the
// member, and until that is done it asks the member on every lookup, as it would an heir.
type returns struct {
	*node
	job                  *wire.RetryingJob
	toConsult, toCompare []wire.Peer

	rollCall *wire.Job
	wentOn   []wire.Peer // without this node, by the roster's latest word
}

func (r *returns) add(p wire.Peer) {
	if len(r.toConsult)+len(r.toCompare) >= maxReturned || hasPeer(r.toConsult, p.ID) || !r.config.Roster.Near(p.ID, r.ranges.In(ranges.Complete...)) {
		return
	}
	r.toConsult = append(r.toConsult, p)
	r.env.Go(func(t *wire.Task) {
		r.consult(t, p)
		r.toConsult = withoutPeer(r.toConsult, p)
		r.changed.Raise()
	})
}

// consult reports whether a member is there. If so, this node will compare with it.
func (r *returns) consult(t *wire.Task, p wire.Peer) bool {
	present := r.config.Roster.Consult(t, p.ID, r.ranges.In(ranges.Complete...))
	if present && !hasPeer(r.toCompare, p.ID) {
		r.toCompare = append(r.toCompare, p)
		r.job.Kick()
	}
	return present
}

func withoutPeer(peers []wire.Peer, p wire.Peer) []wire.Peer {
	return slices.DeleteFunc(peers, func(other wire.Peer) bool { return other.ID == p.ID })
}

// outlived hears of all the members that went on without this node, and are unreachable.
func (r *returns) outlived(members []wire.Peer) {
	if r.wentOn = members; len(r.nearOf(members)) >= r.config.Replicas {
		r.rollCall.Kick()
	}
}

func (r *returns) nearOf(members []wire.Peer) []wire.Peer {
	complete := r.ranges.In(ranges.Complete...)
	return slices.DeleteFunc(slices.Clone(members), func(p wire.Peer) bool { return !r.config.Roster.Near(p.ID, complete) })
}

// callRoll gives up this node's authority if the members that do not answer are enough to have
// held every copy of a write. Once that many have failed, it counts the rest as silent too.
func (r *returns) callRoll(t *wire.Task) {
	near := r.nearOf(r.wentOn)
	silent, failures := slices.Clone(near), 0
	for next := range slices.Chunk(near, rollCallWidth) {
		if failures >= r.config.Replicas || len(silent) < r.config.Replicas {
			break
		}
		t.All(len(next), func(t *wire.Task, i int) {
			if r.consult(t, next[i]) {
				silent = withoutPeer(silent, next[i])
			} else {
				failures++
			}
		})
	}
	if len(silent) >= r.config.Replicas {
		r.partial.waitFor(silent...)
		r.move(everywhere(), ranges.Outlived)
	}
	r.env.Later(r.changed.Raise) // when the job has ended
}

func (r *returns) compare(t *wire.Task) (failed error) {
	for _, p := range slices.Clone(r.toCompare) {
		// A refusal, as from this node's own full disk, would only be repeated. The member still offers its rows.
		if c := (comparison{peer: p, within: r.owned, completeHere: r.owned}); len(r.owned) > 0 {
			if err := r.antiEntropy.compare(t, c); err != nil && !wire.Gone(err) && !errors.Is(err, wire.ErrRefused) {
				failed = err
				continue
			}
		}
		r.toCompare = withoutPeer(r.toCompare, p)
		r.changed.Raise()
	}
	return failed
}

// consulted reports whether this node's complete copies are known to be so still.
func (r *returns) consulted() bool { return len(r.toConsult) == 0 && !r.rollCall.Running() }

// awaitConsulted is bounded by the timeout of a call.
func (r *returns) awaitConsulted(t *wire.Task) { r.changed.Until(t, retryTimeout, r.consulted) }

// done reports whether this node has compared with all who have returned.
func (r *returns) done() bool { return r.consulted() && len(r.toCompare) == 0 }
