package can

import (
	"errors"
	"fmt"
	"slices"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// maxSeekTries bounds the dead nodes that one node tries for one search.
const maxSeekTries = 32

var errUnowned = errors.New("the point is changing hands")

// found is the owner of a point, as it described itself in reply to a search.
type found struct {
	owner    overlays.Node
	zone     overlays.Range
	adjacent []overlays.Node
}

// seek finds the owner of a point, starting at via. It goes by the nodes' fixed
// points and not by their zones, so it works while zones and neighbours are being
// repaired.
func (c *CAN) seek(t *wire.Task, via wire.Peer, point overlays.ID) (found, error) {
	reply, err := seek.Call(t, c.env, via, &Seek{Point: point[:]})
	if err != nil {
		return found{}, err
	}
	if reply.Owner == nil {
		return found{}, errUnowned
	}
	owner, r, ok := neighbourFrom(reply.Owner)
	if !ok || !r.Contains(point) {
		return found{}, errMalformed
	}
	return found{owner, r, overlays.NodesFrom(reply.Adjacent, len(sides))}, nil
}

func (c *CAN) serveSeek(req wire.Request[*Seek, *SeekReply]) {
	point, ok := overlays.IDFrom(req.Body.Point)
	switch {
	case !ok:
		req.Fail(errMalformed)
	case req.Body.Hops >= maxHops:
		req.Fail(fmt.Errorf("the search for %s is past the limit of %d hops", point, maxHops))
	default:
		c.forwardSeek(req, point, maxSeekTries)
	}
}

// forwardSeek answers a search, or passes it to the known node that is closest to
// the point in the split tree.
func (c *CAN) forwardSeek(req wire.Request[*Seek, *SeekReply], point overlays.ID, tries int) {
	if c.phase == member && c.zone.Contains(point) {
		reply := &SeekReply{Owner: neighbour{node: c.Self(), zone: c.zone}.message()}
		for _, s := range sides {
			if l := &c.lists[s]; l.agreed {
				reply.Adjacent = append(reply.Adjacent, l.adjacent().Member())
			}
		}
		req.Reply(reply)
		return
	}
	known := c.known()
	if len(known) == 0 || tries == 0 {
		req.Reply(&SeekReply{})
		return
	}
	next := slices.MinFunc(known, func(a, b overlays.Node) int { return compareCloseness(point, a.ID, b.ID) })
	// If this node is the closest that it knows and yet does not own the point, the
	// owner is dead or out of its reach. Take one step away, to the node on the owner's
	// far side, which is adjacent to the owner too.
	detour := compareCloseness(point, c.id, next.ID) < 0
	if detour {
		next = c.lists[after].adjacent()
		if point.Compare(c.id) < 0 {
			next = c.lists[before].adjacent()
		}
	}
	if next.IsZero() || detour && req.Body.Detoured {
		req.Reply(&SeekReply{})
		return
	}
	onward := &Seek{Point: point[:], Hops: req.Body.Hops + 1, Detoured: detour || req.Body.Detoured}
	seek.Start(c.env, next.Peer, onward, func(reply *SeekReply, err error) {
		if wire.Gone(err) {
			c.forwardSeek(req, point, tries-1)
			return
		}
		req.Finish(reply, err)
	})
}
