package rangetree

import (
	"cmp"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

const (
	// rootTTL is how long a root stays listed. Roots post every tic.
	rootTTL tics = 10
	// registryWarmup is how long after the registry changed hands a root may be missing.
	registryWarmup tics = 2

	// The registry holds the highest maxRegistered roots, and names the highest maxRead.
	maxRegistered = 1024
	maxRead       = 32
)

var registryKey = overlays.Hash([]byte("tree\x00roots"))

// rootRegistry is where roots find each other, and newcomers find them. The owner of
// one key holds it. It decides nothing, and needs no replicas, since the roots
// register again every tic.
type rootRegistry struct {
	roots  []root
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

func (tr *Tree) watchRegistry(c overlays.Change) {
	if c&overlays.ShardsChanged != 0 {
		_, step := tr.overlay.Next(registryKey, tr.overlay.Self().ID)
		tr.ownRegistry(step == overlays.Here)
	}
}

func (tr *Tree) ownRegistry(owned bool) {
	if owned && !tr.registry.owned {
		tr.registry.warmAt = tr.in(registryWarmup)
	}
	tr.registry.owned = owned
}

func (tr *Tree) servePost(_ overlays.ID, req wire.Request[*Post, *Roots]) {
	tr.ownRegistry(true)
	reg := &tr.registry
	s, named := serverFrom(req.Body.Server)
	reg.roots = slices.DeleteFunc(reg.roots, func(r root) bool { return tr.past(r.expires) || named && r.peer.ID == s.peer.ID })
	if named && s.level > 0 {
		r := root{s, req.Body.Wide, tr.in(rootTTL)}
		i, _ := slices.BinarySearchFunc(reg.roots, r, byRank)
		reg.roots = slices.Insert(reg.roots, i, r)
		reg.roots = reg.roots[:min(len(reg.roots), maxRegistered)]
	}
	if req.Body.Orphans {
		reg.warmAt = tr.in(moveTime)
	}
	reply := &Roots{Partial: len(reg.roots) > maxRead || !tr.past(reg.warmAt)}
	for _, r := range reg.roots[:min(len(reg.roots), maxRead)] {
		reply.Roots = append(reply.Roots, &Post{Server: r.message(), Wide: r.wide})
	}
	req.Reply(reply)
}

// rootList is what the registry said.
type rootList struct {
	roots    []root // without this node
	partial  bool
	messages int
}

func (tr *Tree) readRegistry(t *wire.Task, p *Post) (rootList, error) {
	reply, way, err := overlays.Call(t, tr.overlay.Router(), post, registryKey, p)
	read := rootList{partial: reply.GetPartial(), messages: way.Hops}
	for _, m := range reply.GetRoots() {
		if s, ok := serverFrom(m.Server); ok && !tr.isSelf(s.peer) && len(read.roots) < maxRead {
			read.roots = append(read.roots, root{server: s, wide: m.Wide})
		}
	}
	return read, err
}

// registerRoot lists this node as a root if it is a server, and learns the live others.
func (tr *Tree) registerRoot(t *wire.Task) error {
	p := &Post{}
	if tr.level > 0 {
		p, tr.registered = &Post{Server: tr.self().message(), Wide: tr.wide()}, true
	}
	read, err := tr.readRegistry(t, p)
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

func (tr *Tree) deregisterRoot() {
	if tr.roots = nil; tr.registered {
		tr.registered = false
		gone := &Post{Server: server{peer: tr.env.Self()}.message()}
		overlays.Start(tr.overlay.Router(), post, registryKey, gone, func(*Roots, overlays.Way, error) {})
	}
}
