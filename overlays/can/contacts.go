package can

import (
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// contact is a node in the other half of a box that holds this node's point. Row 0 is
// for the whole torus, row 1 for this node's half of it, and so on.
type contact struct {
	node   overlays.Node // zero if that half is empty, or has yet to be searched
	sought bool
}

// mirror returns this node's point, moved to the other half of a row's box. Every
// node has different mirrors, so nobody is everybody's contact.
func (c *CAN) mirror(row int) overlays.ID {
	id := c.id
	id[row/8] ^= 0x80 >> (row % 8)
	return id
}

// contactRows counts the boxes around this node that hold members beyond the ends of
// its list, and so need a contact. A list that is not full holds the whole network,
// or is about to be refilled.
func (c *CAN) contactRows() int {
	rows := 0
	for _, s := range sides {
		nodes := c.lists[s].nodes
		if len(nodes) < listLength {
			return len(c.contacts)
		}
		rows = max(rows, c.id.SharedBits(nodes[listLength-1].ID))
	}
	return rows
}

func (c *CAN) fillContacts(t *wire.Task) {
	for len(c.contacts) < c.contactRows() {
		c.contacts = append(c.contacts, contact{})
	}
	for row := 0; row < len(c.contacts) && c.phase == member; row++ {
		if !c.contacts[row].sought {
			c.fixContact(t, row, c.env.Self())
		}
	}
}

// checkContact asks the next contact in turn whether it still owns its mirror,
// which takes one hop if it does.
func (c *CAN) checkContact() {
	if len(c.contacts) == 0 {
		return
	}
	c.nextContact = (c.nextContact + 1) % len(c.contacts)
	row, via := c.nextContact, c.contacts[c.nextContact].node.Peer
	if via.IsZero() {
		via = c.env.Self()
	}
	c.env.Go(func(t *wire.Task) { c.fixContact(t, row, via) })
}

func (c *CAN) fixContact(t *wire.Task, row int, via wire.Peer) {
	f, err := c.seek(t, via, c.mirror(row))
	if err != nil || row >= len(c.contacts) || c.phase != member {
		return
	}
	k := &c.contacts[row]
	k.sought = true
	if c.usable(f.owner) && c.id.SharedBits(f.owner.ID) == row {
		if !k.node.Is(f.owner) {
			c.Announce(c.env, overlays.TableChanged)
		}
		k.node = f.owner
		c.consider([]overlays.Node{f.owner})
	}
}

func (c *CAN) dropContact(p wire.Peer) {
	for row, k := range c.contacts {
		if k.node.Peer.ID == p.ID {
			c.contacts[row] = contact{}
			c.Announce(c.env, overlays.TableChanged)
			c.contactFiller.Kick()
		}
	}
}
