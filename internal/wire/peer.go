package wire

import (
	"unsafe"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Limits on a contact, which peers control.
const (
	MaxAddrs   = 16
	MaxAddrLen = 512
	maxPeerLen = 64
)

// Peer is a peer's ID together with its addresses. It carries its own because
// libp2p's peerstore forgets them. The zero Peer is nobody.
type Peer struct {
	ID      peer.ID
	contact *Contact
}

// PeerFrom reads a contact from a message. It reports false if the contact is
// missing or past the limits.
func PeerFrom(c *Contact) (Peer, bool) {
	if c == nil || len(c.Peer) == 0 || len(c.Peer) > maxPeerLen || len(c.Addrs) > MaxAddrs {
		return Peer{}, false
	}
	for _, addr := range c.Addrs {
		if len(addr) > MaxAddrLen {
			return Peer{}, false
		}
	}
	// Nobody changes a message, so the ID can share its bytes. In the simulator all
	// copies of an ID are then one string, which compares equal by its address.
	return Peer{ID: peer.ID(unsafe.String(&c.Peer[0], len(c.Peer))), contact: c}, true
}

// Contact returns the peer as it goes into a message.
func (p Peer) Contact() *Contact { return p.contact }

// IsZero reports whether p is nobody.
func (p Peer) IsZero() bool { return p.ID == "" }

// IsClient reports whether p has no address. It can be called only while a
// connection that it made stays open.
func (p Peer) IsClient() bool { return len(p.contact.GetAddrs()) == 0 }

// Given reports whether p's addresses come from a person or from DNS, not from
// the peer. They have no epoch to compare, and may be newer than any that has one.
func (p Peer) Given() bool { return p.contact.GetEpoch() == 0 && !p.IsClient() }

// Newer reports whether p has a higher epoch than old, a contact of the same peer.
func (p Peer) Newer(old Peer) bool {
	return p.contact != old.contact && p.contact.GetEpoch() > old.contact.GetEpoch()
}

func (p Peer) String() string { return p.ID.String() }
