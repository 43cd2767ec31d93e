package rangetree

import "github.com/waypost/waypost/internal/wire"

// Stop takes the node out of the tree for good. It tells those that depend on it,
// so that they mend at once and need not doubt their misses for long.
func (tr *Tree) Stop(t *wire.Task) {
	news := &Leave{Stopping: len(tr.children) > 0}
	var ties []wire.Peer
	if tr.parent != nil {
		ties = append(ties, tr.parent.peer)
	}
	for _, c := range tr.children {
		ties = append(ties, c.peer)
	}
	tr.stopped, tr.awake, tr.level = true, false, 0
	tr.progress.Raise()
	if tr.posted {
		tr.posted = false
		_, _ = tr.readBoard(t, &Post{Server: tr.self().message(), Orphans: news.Stopping}) // or its lease ends
	}
	gather(tr, t, ties, func(t *wire.Task, p wire.Peer) (*wire.Empty, error) { return leave.Call(t, tr.env, p, news) })
}

func (tr *Tree) serveLeave(req wire.Request[*Leave, *wire.Empty]) {
	switch c := tr.child(req.From.ID); {
	case req.Body.Stopping && tr.parent != nil && tr.parent.peer.ID == req.From.ID:
		tr.wish.orphaned = true
		tr.doubtFor(moveTime)
		tr.climbing.Kick()
	case c == nil:
	case req.Body.Stopping:
		c.expires = tr.in(moveTime) // until then its hints tell lookups that they cannot be sure
	default:
		tr.dropChild(c)
		tr.progress.Raise()
	}
	req.Reply(&wire.Empty{})
}
