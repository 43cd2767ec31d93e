package chord

import (
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// target returns the ID whose owner is the finger in a row. Row 0 is half the
// ring away, row 1 a quarter, and so on.
func (c *Chord) target(row int) overlays.ID { return c.id.Add(overlays.Power(overlays.Bits - 1 - row)) }

// resizeFingers keeps the rows whose targets lie past the successor list. A list
// that is not full holds the whole ring.
func (c *Chord) resizeFingers() {
	if len(c.successors) < maxSuccessors {
		return
	}
	listed := overlays.Arc(c.id, c.successors[len(c.successors)-1].ID)
	rows := 0
	for rows < overlays.Bits && !listed.Contains(c.target(rows)) {
		rows++
	}
	for len(c.fingers) < rows {
		c.fingers = append(c.fingers, overlays.Node{})
	}
	c.fingers = c.fingers[:rows]
}

// fillFingers looks up the fingers that are missing.
func (c *Chord) fillFingers(t *wire.Task) {
	c.resizeFingers()
	for row := 0; row < len(c.fingers) && c.phase == member; row++ {
		if c.fingers[row].IsZero() {
			c.fixFinger(t, row, c.env.Self())
		}
	}
}

// checkFinger asks the next finger in turn whether it still owns its target,
// which takes one hop if it does. One that was wrong suggests that the ring has
// changed, so the next is checked at once.
func (c *Chord) checkFinger(t *wire.Task) {
	for range len(c.fingers) {
		if c.phase != member || len(c.fingers) == 0 {
			return
		}
		c.nextFinger = (c.nextFinger + 1) % len(c.fingers)
		via := c.fingers[c.nextFinger].Peer
		if via.IsZero() {
			via = c.env.Self()
		}
		if !c.fixFinger(t, c.nextFinger, via) {
			return
		}
	}
}

// fixFinger looks a finger up, and reports whether it changed.
func (c *Chord) fixFinger(t *wire.Task, row int, via wire.Peer) bool {
	loc, err := c.router.LocateVia(t, via, c.target(row))
	if err != nil || row >= len(c.fingers) || !c.usable(loc.Owner) {
		return false
	}
	changed := !c.fingers[row].Is(loc.Owner)
	c.fingers[row] = loc.Owner
	if changed {
		c.Announce(c.env, overlays.TableChanged)
	}
	return changed
}
