package stack

import (
	"cmp"
	"math/bits"
	"time"

	"github.com/waypost/waypost/discovery"
	"github.com/waypost/waypost/discovery/near"
	"github.com/waypost/waypost/discovery/prefix"
	"github.com/waypost/waypost/discovery/rangetree"
	"github.com/waypost/waypost/internal/store"
	"github.com/waypost/waypost/internal/wire"
)

// withdrawTimeout bounds the withdrawals when a node leaves. What is left after
// that ends with its lease.
const withdrawTimeout = 3 * time.Second

// ServicesConfig says how a node takes part in service discovery.
type ServicesConfig struct {
	// Store, if set, keeps the node's offers across restarts.
	Store store.Store
	// Unreadable, if set, hears why stored offers could not be advertised again.
	Unreadable func(error)
	// Published runs PASS and CPASS with nothing added, and NoRepair moves no list
	// after a failure. Both are for experiments.
	Published, NoRepair bool
	// Tree adjusts the scheme "tree".
	Tree rangetree.Config
}

func (s *Stack) buildServices(config *ServicesConfig) {
	s.Services = discovery.New(s.env, s.Overlay, config.Store)
	s.Tree.Serve(catalogQuery, s.serveCatalog)
	owner := discovery.NewOwnerDirectory(s.env, s.Overlay, s.Services.Directory, !config.NoRepair)
	near.Register(s.env, s.Overlay, s.Services, owner)
	if kind := s.Params.Overlay; kind == "pastry" || kind == "chord" {
		shape := prefix.Config{DigitBits: bits.TrailingZeros32(cmp.Or(s.Params.Base, 16)), Successor: kind == "chord", NoRepair: config.NoRepair}
		if !config.Published {
			shape.Resort = owner
		}
		prefix.Register(s.env, s.Overlay, s.Services, shape)
	}
	tree := config.Tree
	tree.Client = s.client != ""
	s.RangeTree = rangetree.Register(s.env, s.Overlay, s.Services, tree)
}

func (s *Stack) startServices(t *wire.Task) {
	if s.Services == nil {
		return
	}
	if err := s.Services.Start(t); err != nil && s.config.Services.Unreadable != nil {
		s.config.Services.Unreadable(err)
	}
}

func (s *Stack) stopServices(t *wire.Task) {
	if s.Services == nil {
		return
	}
	t.Wait(func(wake func()) {
		s.env.After(withdrawTimeout, wake)
		s.env.Go(func(t *wire.Task) {
			s.Services.Stop(t)
			s.RangeTree.Stop(t)
			wake()
		})
	})
}
