package gnls

import (
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls/internal/ranges"
)

// maxReturned bounds the members that wait to be compared with. A heal brings back no more
// than the roster counts as near, unless this node owned a large part of the network.
const maxReturned = 64

// returns catches up with the members that are back after a partition. Each side may have
// had an authoritative owner for the same range, and neither saw the other's writes. So until
// it has compared with such a member, this node asks it on every lookup, as it would an heir.
type returns struct {
	*node
	job     *wire.RetryingJob
	members []wire.Peer
}

func (r *returns) add(p wire.Peer) {
	r.partial.kick()
	mine := r.ranges.In(ranges.Promoting, ranges.Authoritative)
	if len(r.members) < maxReturned && !hasPeer(r.members, p.ID) && r.config.Roster.Near(p.ID, mine) {
		r.members = append(r.members, p)
		r.job.Kick()
	}
}

func (r *returns) compare(t *wire.Task) error {
	for len(r.members) > 0 {
		if c := (comparison{peer: r.members[0], within: r.owned, completeHere: r.owned}); len(r.owned) > 0 {
			if err := r.antiEntropy.compare(t, c); err != nil && !wire.Gone(err) {
				return err
			}
		}
		r.members = slices.Delete(r.members, 0, 1)
		r.changed.Raise()
	}
	return nil
}

// done reports whether this node has compared with all who have returned.
func (r *returns) done() bool { return len(r.members) == 0 }
