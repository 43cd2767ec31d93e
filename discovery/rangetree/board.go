package rangetree

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// postLife is how long a root stays listed. Roots post every tic.
	postLife tics = 10
	// boardWarmup is how long after the board changed hands a root may be missing.
	boardWarmup tics = 2

	// The board holds the highest maxPosts roots, and names the highest maxRead.
	maxPosts = 1024
	maxRead  = 32
)

var boardKey = overlays.Hash([]byte("tree\x00roots"))

// board is where roots find each other, and newcomers find them. It lies with
// the owner of one key, decides nothing, and is written afresh every tic.
type board struct {
	posts  []root
	owned  bool
	warmAt time.Time
}

type root struct {
	server
	wide    bool
	expires time.Time
}

// byRank puts first the root that may add a level above the others.
func byRank(a, b root) int {
	return cmp.Or(cmp.Compare(b.level, a.level), cmp.Compare(a.peer.ID, b.peer.ID))
}

func (tr *Tree) watchBoard(c overlays.Change) {
	if c&overlays.ShardsChanged != 0 {
		_, step := tr.overlay.Next(boardKey, tr.overlay.Self().ID)
		tr.ownBoard(step == overlays.Here)
	}
}

func (tr *Tree) ownBoard(owned bool) {
	if owned && !tr.board.owned {
		tr.board.warmAt = tr.in(boardWarmup)
	}
	tr.board.owned = owned
}

func (tr *Tree) servePost(_ overlays.ID, req wire.Request[*Post, *Roots]) {
	tr.ownBoard(true)
	b := &tr.board
	s, named := serverFrom(req.Body.Server)
	b.posts = slices.DeleteFunc(b.posts, func(r root) bool { return tr.past(r.expires) || named && r.peer.ID == s.peer.ID })
	if named && s.level > 0 {
		r := root{s, req.Body.Wide, tr.in(postLife)}
		i, _ := slices.BinarySearchFunc(b.posts, r, byRank)
		b.posts = slices.Insert(b.posts, i, r)
		b.posts = b.posts[:min(len(b.posts), maxPosts)]
	}
	if req.Body.Orphans {
		b.warmAt = tr.in(moveTime)
	}
	reply := &Roots{Partial: len(b.posts) > maxRead || !tr.past(b.warmAt)}
	for _, r := range b.posts[:min(len(b.posts), maxRead)] {
		reply.Roots = append(reply.Roots, &Post{Server: r.message(), Wide: r.wide})
	}
	req.Reply(reply)
}

// reading is what the board said.
type reading struct {
	roots    []root // but for this node
	partial  bool
	messages int
}

func (tr *Tree) readBoard(t *wire.Task, p *Post) (reading, error) {
	reply, way, err := overlays.Call(t, tr.overlay.Router(), post, boardKey, p)
	read := reading{partial: reply.GetPartial(), messages: way.Hops}
	for _, m := range reply.GetRoots() {
		if s, ok := serverFrom(m.Server); ok && !tr.isSelf(s.peer) && len(read.roots) < maxRead {
			read.roots = append(read.roots, root{server: s, wide: m.Wide})
		}
	}
	return read, err
}

// postRoot lists this node as a root if it is a server, and learns the live others.
func (tr *Tree) postRoot(t *wire.Task) error {
	p := &Post{}
	if tr.level > 0 {
		p, tr.posted = &Post{Server: tr.self().message(), Wide: tr.wide()}, true
	}
	read, err := tr.readBoard(t, p)
	if err != nil {
		return err
	}
	roots := slices.DeleteFunc(read.roots, func(r root) bool { return tr.env.Down(r.peer) })
	if !slices.EqualFunc(roots, tr.roots, func(a, b root) bool { return byRank(a, b) == 0 }) {
		tr.seekAt = time.Time{}
	}
	tr.roots = roots
	return nil
}

func (tr *Tree) unpost() {
	if tr.roots = nil; tr.posted {
		tr.posted = false
		gone := &Post{Server: server{peer: tr.env.Self()}.message()}
		overlays.Start(tr.overlay.Router(), post, boardKey, gone, func(*Roots, overlays.Way, error) {})
	}
}
