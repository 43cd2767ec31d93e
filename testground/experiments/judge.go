package experiments

import (
	"slices"

	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

// judge knows who truly owns what. It surveys the nodes again only after a change.
type judge struct {
	nodes  []*node
	latest *truth.Map
}

func (j *judge) watch(n *node) {
	j.nodes = append(j.nodes, n)
	var last overlays.Set
	n.Overlay.Watch(func(change overlays.Change) {
		if change&overlays.ShardsChanged == 0 {
			return
		}
		if owned := truth.ClaimOf(n.Overlay, 0).Owned(); !slices.Equal(owned, last) {
			last = owned
			j.stale()
		}
	})
}

func (j *judge) stale() { j.latest = nil }

// truth returns the true owners now. A joining node counts from the moment at
// which it claims a key, and a dead one stops counting the moment it dies.
func (w *world) truth() *truth.Map {
	j := &w.judge
	if j.latest == nil {
		j.nodes = slices.DeleteFunc(j.nodes, func(n *node) bool { return !n.Up() })
		claims := make([]truth.Claim, 0, len(j.nodes))
		for _, n := range j.nodes {
			if claim := truth.ClaimOf(n.Overlay, 0); len(claim.Shards) > 0 || n.Joined() {
				claims = append(claims, claim)
			}
		}
		j.latest = truth.NewMap(truth.RuleOf(w.params.Overlay), claims)
	}
	return j.latest
}
