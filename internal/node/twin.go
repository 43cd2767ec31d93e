package node

import (
	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/p2p"
	"github.com/waypost/waypost/internal/wire"
)

// checkForOriginal looks for a node at the addresses that this folder last ran on. A clone
// that finds one stops before any member has heard of it.
func (n *Node) checkForOriginal() error {
	for _, last := range parsePeers(n.dir.Last.Addrs) {
		if last.ID == n.Driver.Self().ID {
			return n.explainTwin(n.Driver.CheckForTwin(last))
		}
	}
	return nil
}

func (n *Node) checkForTwin(t *wire.Task, known wire.Peer) (err error) {
	t.Work(func() { err = n.explainTwin(n.Driver.CheckForTwin(known)) })
	return err
}

// explainTwin adds the remedy. It returns nil for nil.
func (n *Node) explainTwin(twin *p2p.TwinError) error {
	switch {
	case twin == nil:
		return nil
	case n.ownHost == nil:
		return errkind.Invalid("%w: give Config.Host a key of its own", twin)
	}
	return errkind.Invalid("%w. This one is a copy of it, and has stopped. To give it an identity of its own, remove %s and start it again", twin, n.dir.IdentityPath())
}
