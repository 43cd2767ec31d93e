package stack

import (
	"fmt"

	"github.com/waypost/waypost/internal/wire"
)

// Reach finds out whether other nodes can dial this one, and hides its addresses if not.
type Reach interface {
	// Undialable returns why a member cannot dial this node, or "" if it can.
	Undialable(t *wire.Task, member wire.Peer) (why string, err error)
	// Hide empties the addresses in this node's contact.
	Hide()
}

// Client says why this node is a client, or "" if it is not. A client can ask
// for everything, but is not part of the overlay and owns no keys.
func (s *Stack) Client() string { return s.client }

// chooseRole makes the node a client if member cannot dial it back. Other nodes
// could not reach the keys that it would own.
func (s *Stack) chooseRole(t *wire.Task, member wire.Peer) error {
	if s.client != "" || s.config.Reach == nil {
		return nil
	}
	s.waiting = "checking that other nodes can dial this one"
	s.Changed.Raise()
	why, err := s.config.Reach.Undialable(t, member)
	if err != nil {
		return fmt.Errorf("ask to be dialled back: %w", err)
	}
	if why != "" {
		s.becomeClient(why)
	}
	return nil
}

func (s *Stack) becomeClient(why string) {
	s.client = why
	if s.config.Reach != nil {
		s.config.Reach.Hide()
	}
}
