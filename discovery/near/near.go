package near

import (
	"slices"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Name is what offers and queries call the scheme.
const Name = discovery.DefaultScheme

var (
	protocol = wire.NewProtocol("near", "1.0.0", discovery.MaxFrame)
	publish  = wire.NewSlowMethod[*discovery.Listing, *wire.Empty](protocol, 1, "publish", overlays.RouteDeadline)
	search   = wire.NewSlowMethod[*Search, *discovery.Found](protocol, 2, "search", overlays.RouteDeadline)
)

// scheme is one node's part in the scheme.
type scheme struct {
	env       *wire.Env
	overlay   overlays.Overlay
	survey    *discovery.Survey
	directory *discovery.Directory
	owner     *discovery.OwnerDirectory
}

// Register adds the scheme to a node's services.
func Register(env *wire.Env, o overlays.Overlay, s *discovery.Services, owner *discovery.OwnerDirectory) {
	n := &scheme{env: env, overlay: o, survey: s.Survey, directory: s.Directory, owner: owner}
	overlays.ServeAlong(o.Router(), publish, n.passAdvert, owner.ServeDeposit)
	overlays.ServeAlong(o.Router(), search, n.passSearch, n.serveSearch)
	owner.Cover(Name)
	s.Register(Name, n)
}

// Publish implements [discovery.Scheme].
func (n *scheme) Publish(t *wire.Task, ad *discovery.Ad) error {
	_, _, err := overlays.Call(t, n.overlay.Router(), publish, discovery.Key(ad.Service), ad.Listing(n.env.Now()))
	return err
}

func (n *scheme) passAdvert(key overlays.ID, req wire.Request[*discovery.Listing, *wire.Empty], onward func(*discovery.Listing)) {
	if _, step := n.overlay.Next(key, n.overlay.Self().ID); step == overlays.Here {
		onward(req.Body)
		return
	}
	n.env.Go(func(t *wire.Task) {
		ad, err := n.owner.Open(t, key, req.Body)
		if err != nil {
			req.Fail(err)
			return
		}
		// A copy on the way counts only once it is confirmed, and a client cannot confirm.
		if ad.Dialable() {
			_ = n.directory.Put(ad) // a node with no room only makes searches go further
			n.share(key, req.Body)
		}
		onward(req.Body)
	})
}

// share copies an advertisement to the near nodes of the prefix table that share as
// long a prefix with the key as this node does. A search from this region may take
// any of them as its hop, so a copy here alone would usually be missed.
func (n *scheme) share(key overlays.ID, listing *discovery.Listing) {
	self, within := n.overlay.Self().ID, n.within()
	next, step := n.overlay.Next(key, self)
	if step != overlays.Forward || within == 0 {
		return
	}
	table := n.overlay.Table()
	i := slices.IndexFunc(table, func(l overlays.Link) bool { return l.Role == overlays.Prefix && l.Node.Is(next) })
	if i < 0 || table[i].Row == 0 {
		return
	}
	for _, l := range table {
		if l.Role == overlays.Prefix && l.Row == table[i].Row && l.RTT > 0 && l.RTT <= within && !l.Node.Is(next) {
			n.owner.Copy(l.Node.Peer, listing) // a lost copy only makes searches go further
		}
	}
}
