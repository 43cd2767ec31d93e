package near

import (
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// Name is what offers and queries call the scheme.
const Name = discovery.DefaultScheme

var (
	protocol = wire.NewProtocol("near", "1.0.0", discovery.MaxFrame)
	publish  = wire.NewSlowMethod[*discovery.Listing, *wire.Empty](protocol, 1, "publish", overlays.RouteDeadline)
	search   = wire.NewSlowMethod[*Search, *Found](protocol, 2, "search", overlays.RouteDeadline)
	lookup   = wire.NewSlowMethod[*Search, *Found](protocol, 3, "lookup", overlays.RouteDeadline)
	hand     = wire.NewSlowMethod[*discovery.Listings, *wire.Empty](protocol, 4, "hand", overlays.RouteDeadline)
	keep     = wire.NewSlowMethod[*discovery.Listings, *wire.Empty](protocol, 5, "keep", overlays.RouteDeadline)
	fetch    = wire.NewMethod[*Fetch, *discovery.Listings](protocol, 6, "fetch")
)

// Config adjusts the scheme for experiments.
type Config struct {
	// NoRepair leaves lists where they are when a key changes hands.
	NoRepair bool
}

// Near is one node's part in the scheme.
type Near struct {
	env       *wire.Env
	overlay   overlays.Overlay
	survey    *discovery.Survey
	directory *discovery.Directory
	config    Config
	// owned names the services whose whole list this node holds as their owner,
	// and the heirs that hold it too.
	owned map[string][]wire.Peer
}

// Register adds the scheme to a node's services.
func Register(env *wire.Env, o overlays.Overlay, s *discovery.Services, config Config) {
	n := &Near{env: env, overlay: o, survey: s.Survey, directory: s.Directory, config: config, owned: map[string][]wire.Peer{}}
	overlays.ServeAlong(o.Router(), publish, n.passAdvert, n.servePublish)
	overlays.ServeAlong(o.Router(), search, n.passSearch, n.serveLookup)
	overlays.Serve(o.Router(), lookup, n.serveLookup)
	overlays.Serve(o.Router(), hand, n.serveHand)
	keep.Handle(env, n.serveKeep)
	fetch.Handle(env, n.serveFetch)
	if !config.NoRepair {
		repair := env.NewJob(n.repair)
		kick := func() {
			if len(n.owned) > 0 || n.directory.Len() > 0 {
				repair.Kick()
			}
		}
		o.Watch(func(c overlays.Change) {
			if c&overlays.ShardsChanged != 0 {
				kick()
			}
		})
		env.Every(time.Minute, kick)
	}
	s.Register(Name, n)
}

// Publish implements [discovery.Scheme].
func (n *Near) Publish(t *wire.Task, ad *discovery.Ad) error {
	_, _, err := overlays.Call(t, n.overlay.Router(), publish, discovery.Key(ad.Service), ad.Listing(n.env.Now()))
	return err
}

func (n *Near) open(t *wire.Task, key overlays.ID, listing *discovery.Listing) (*discovery.Ad, error) {
	ad, err := discovery.Open(t, n.env, listing)
	if err == nil && (ad.Scheme != Name || discovery.Key(ad.Service) != key) {
		err = wire.Refuse("the advertisement does not belong under this key")
	}
	return ad, err
}

func (n *Near) passAdvert(key overlays.ID, req wire.Request[*discovery.Listing, *wire.Empty], onward func(*discovery.Listing)) {
	if _, step := n.overlay.Next(key, n.overlay.Self().ID); step == overlays.Here {
		onward(req.Body)
		return
	}
	n.env.Go(func(t *wire.Task) {
		ad, err := n.open(t, key, req.Body)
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

// share gives an advertisement to the near nodes that stand in for this one: those
// of a prefix table that have come as far towards the key. A search from this
// region takes one of them as its hop, and only by luck this very node.
func (n *Near) share(key overlays.ID, listing *discovery.Listing) {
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
	one := &discovery.Listings{Listings: []*discovery.Listing{listing}}
	for _, l := range table {
		if l.Role == overlays.Prefix && l.Row == table[i].Row && l.RTT > 0 && l.RTT <= within && !l.Node.Is(next) {
			keep.Start(n.env, l.Node.Peer, one, func(*wire.Empty, error) {}) // a lost copy only makes searches go further
		}
	}
}

func (n *Near) servePublish(key overlays.ID, req wire.Request[*discovery.Listing, *wire.Empty]) {
	n.env.Go(func(t *wire.Task) {
		ad, err := n.open(t, key, req.Body)
		if err == nil {
			err = n.directory.Put(ad)
		}
		switch {
		case errors.Is(err, discovery.ErrCrowded):
			err = nil // the service is easily found, and near askers meet this provider on the way
		case err == nil:
			n.tend(t, ad.Service, ad)
		}
		req.Finish(&wire.Empty{}, err)
	})
}
