package rangetree

import "github.com/waypost/waypost/internal/wire"

// Stop takes the node out of the tree for good. It tells those that depend on it,
// so that they find new parents at once, and their misses are soon final again.
func (tr *Tree) Stop(t *wire.Task) {
	notice := &Leave{Stopping: len(tr.children) > 0}
	var peers []wire.Peer
	if tr.parent != nil {
		peers = append(peers, tr.parent.peer)
	}
	for _, c := range tr.children {
		peers = append(peers, c.peer)
	}
	tr.stopped, tr.awake, tr.level = true, false, 0
	tr.progress.Raise()
	if tr.registered {
		tr.registered = false
		_, _ = tr.readRegistry(t, &Post{Server: tr.self().message(), Orphans: notice.Stopping}) // or its lease ends
	}
	gather(tr, t, peers, func(t *wire.Task, p wire.Peer) (*wire.Empty, error) { return leave.Call(t, tr.env, p, notice) })
}

func (tr *Tree) serveLeave(req wire.Request[*Leave, *wire.Empty]) {
	switch c := tr.child(req.From.ID); {
	case req.Body.Stopping && tr.parent != nil && tr.parent.peer.ID == req.From.ID:
		tr.move.orphaned = true
		tr.markRepairing(moveTime)
		tr.syncer.Kick()
	case c == nil:
	case req.Body.Stopping:
		c.expires = tr.in(moveTime) // until then its hints tell lookups that they cannot be sure
	default:
		tr.dropChild(c)
		tr.progress.Raise()
	}
	req.Reply(&wire.Empty{})
}
