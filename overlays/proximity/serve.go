package proximity

import (
	"errors"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// maxKnown bounds the nodes that a member names to a joiner.
const maxKnown = 128

// Serve helps joiners to choose. Call it once this node is a member of o.
func Serve(env *wire.Env, o overlays.Overlay) {
	survey.Handle(env, func(req wire.Request[*Survey, *View]) {
		view := &View{Id: o.Self().ID.Bytes()}
		if req.Body.Padding > 0 {
			view.Padding = make([]byte, min(req.Body.Padding, probeBytes))
		} else {
			view.Known = overlays.Members(known(o))
		}
		req.Reply(view)
	})
	vacancy.Handle(env, func(req wire.Request[*wire.Empty, *Vacancy]) {
		env.Go(func(t *wire.Task) {
			bucket, err := freeBucket(t, o)
			req.Finish(&Vacancy{Slot: uint32(bucket)}, err)
		})
	})
}

func known(o overlays.Overlay) (nodes []overlays.Node) {
	seen := map[overlays.ID]bool{}
	for _, l := range o.Table() {
		if !seen[l.Node.ID] && len(nodes) < maxKnown {
			seen[l.Node.ID] = true
			nodes = append(nodes, l.Node)
		}
	}
	return nodes
}

// freeBucket returns the nearer end of the run of taken buckets around this node's.
// It doubles its stride and then halves it, so it may step over a hole.
func freeBucket(t *wire.Task, o overlays.Overlay) (uint16, error) {
	own := bucketOf(o.Self().ID)
	var failed error
	free := func(offset int) bool {
		bucket := own + uint16(offset)
		loc, err := o.Router().Locate(t, bucketStart(bucket), 0)
		failed = errors.Join(failed, err)
		return err != nil || bucketOf(loc.Owner.ID) != bucket
	}
	edge := func(direction int) int {
		taken, beyond := 0, 1
		for ; beyond < 1<<(bucketBits-1) && !free(direction*beyond); beyond *= 2 {
			taken = beyond
		}
		for beyond-taken > 1 {
			if middle := (taken + beyond) / 2; free(direction * middle) {
				beyond = middle
			} else {
				taken = middle
			}
		}
		return beyond
	}
	up, down := edge(1), edge(-1)
	if down < up {
		return own - uint16(down), failed
	}
	return own + uint16(up), failed
}
