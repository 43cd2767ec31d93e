package discovery

import (
	"errors"
	"slices"
	"time"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
)

// repairPeriod spaces the repairs that no change in the overlay has asked for.
const repairPeriod = time.Minute

var (
	ownerProtocol = wire.NewProtocol("owner", "1.0.0", MaxFrame)
	deposit       = wire.NewSlowMethod[*Listing, *wire.Empty](ownerProtocol, 1, "deposit", overlays.RouteDeadline)
	lookup        = wire.NewSlowMethod[*Question, *Found](ownerProtocol, 2, "lookup", overlays.RouteDeadline)
	hand          = wire.NewSlowMethod[*Listings, *wire.Empty](ownerProtocol, 3, "hand", overlays.RouteDeadline)
	keep          = wire.NewSlowMethod[*Listings, *wire.Empty](ownerProtocol, 4, "keep", overlays.RouteDeadline)
	fetch         = wire.NewMethod[*Fetch, *Listings](ownerProtocol, 5, "fetch")
)

// OwnerDirectory keeps a service's full list at the owner of its [Key] and at the first
// heirs, and moves it when the key changes hands. A search that ends there
// misses no provider.
type OwnerDirectory struct {
	env       *wire.Env
	overlay   overlays.Overlay
	directory *Directory
	repairer  *wire.Job // nil if lists stay where they are
	schemes   []string
	// owned names the lists that this node holds in full as their owner, and the
	// heirs that hold them too.
	owned map[Topic][]wire.Peer
}

// Owner is the former name of [OwnerDirectory].
//
// Deprecated: Use [OwnerDirectory].
type Owner = OwnerDirectory

// NewOwnerDirectory returns a node's part in keeping full lists. Without repairs, which
// is for experiments, a list stays where it is when its key changes hands.
func NewOwnerDirectory(env *wire.Env, overlay overlays.Overlay, directory *Directory, repairs bool) *OwnerDirectory {
	o := &OwnerDirectory{env: env, overlay: overlay, directory: directory, owned: map[Topic][]wire.Peer{}}
	overlays.Serve(overlay.Router(), deposit, o.ServeDeposit)
	overlays.Serve(overlay.Router(), lookup, func(_ overlays.ID, req wire.Request[*Question, *Found]) {
		env.Go(func(t *wire.Task) { req.Finish(o.Answer(t, req.Body)) })
	})
	overlays.Serve(overlay.Router(), hand, o.serveHand)
	keep.Handle(env, o.serveKeep)
	fetch.Handle(env, o.serveFetch)
	if !repairs {
		return o
	}
	o.repairer = env.NewJob(o.repair)
	kick := func() {
		if len(o.owned) > 0 || len(directory.lists) > 0 {
			o.repairer.Kick()
		}
	}
	overlay.Watch(func(c overlays.Change) {
		if c&overlays.ShardsChanged != 0 {
			kick()
		}
	})
	env.Every(repairPeriod, kick)
	return o
}

// Cover has the owner directory accept a scheme's advertisements.
func (o *OwnerDirectory) Cover(scheme string) { o.schemes = append(o.schemes, scheme) }

func (o *OwnerDirectory) covers(scheme string) bool { return slices.Contains(o.schemes, scheme) }

// Deposit gives an advertisement to the owner of its key.
func (o *OwnerDirectory) Deposit(t *wire.Task, ad *Ad) error {
	_, _, err := overlays.Call(t, o.overlay.Router(), deposit, Key(ad.Service), ad.Listing(o.env.Now()))
	return err
}

// ServeDeposit takes an advertisement that has been routed to this node by key.
func (o *OwnerDirectory) ServeDeposit(key overlays.ID, req wire.Request[*Listing, *wire.Empty]) {
	o.env.Go(func(t *wire.Task) {
		ad, err := o.Open(t, key, req.Body)
		if err == nil {
			err = o.directory.Put(ad)
		}
		switch {
		case errors.Is(err, ErrListFull):
			err = nil // the service is easily found, and near askers meet this provider on the way
		case err == nil:
			o.replicate(t, ad.Topic(), ad)
		}
		req.Finish(&wire.Empty{}, err)
	})
}

// Open is [Open] for a listing that is on its way to the owner of key.
func (o *OwnerDirectory) Open(t *wire.Task, key overlays.ID, listing *Listing) (*Ad, error) {
	ad, err := Open(t, o.env, listing)
	if err == nil && (!o.covers(ad.Scheme) || Key(ad.Service) != key) {
		err = wire.Refuse("the advertisement does not belong under this key")
	}
	return ad, err
}

// Copy gives a peer an advertisement to hold, and does not wait to hear that it does.
func (o *OwnerDirectory) Copy(to wire.Peer, listing *Listing) {
	keep.Start(o.env, to, &Listings{Listings: []*Listing{listing}}, func(*wire.Empty, error) {})
}

// Ask returns the owner's providers for a query, and the requests that it took.
func (o *OwnerDirectory) Ask(t *wire.Task, q Query) (ads []*Ad, messages int, err error) {
	found, way, err := overlays.Call(t, o.overlay.Router(), lookup, Key(q.Service), q.Question())
	return OpenAll(t, o.env, found.GetListings()), way.Hops + int(found.GetMessages()), err
}

// Answer answers a question that has been routed to this node.
func (o *OwnerDirectory) Answer(t *wire.Task, question *Question) (*Found, error) {
	q, err := QueryFrom(question)
	if err != nil || !o.covers(q.Scheme) {
		return nil, wire.Refuse("the question is malformed, or for another scheme")
	}
	messages := o.fetchFromHeirs(t, Topic{q.Scheme, q.Service})
	return &Found{Listings: List(o.directory.Select(q), o.env.Now()), Messages: uint32(messages), Whole: true}, nil
}
