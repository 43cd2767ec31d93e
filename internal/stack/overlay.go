package stack

import (
	"cmp"
	"slices"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/can"
	"github.com/waypost/waypost/overlays/chord"
	"github.com/waypost/waypost/overlays/pastry"
)

const defaultOverlay = "pastry"

// kind is one of the overlays that a network can choose.
type kind struct {
	name string
	// complete fills in and checks the parameters that are this overlay's own.
	complete func(*Params) error
	build    func(*wire.Env, overlays.ID, *Params) overlays.Overlay
}

var kinds = []kind{
	{
		name:     "chord",
		complete: func(*Params) error { return nil },
		build:    func(env *wire.Env, id overlays.ID, _ *Params) overlays.Overlay { return chord.New(env, id) },
	},
	{
		name: "pastry",
		complete: func(p *Params) error {
			p.Base = cmp.Or(p.Base, pastry.DefaultBase)
			if err := (pastry.Config{Base: int(p.Base)}).Validate(); err != nil {
				return errkind.Invalid("%v", err)
			}
			return nil
		},
		build: func(env *wire.Env, id overlays.ID, p *Params) overlays.Overlay {
			return pastry.New(env, id, pastry.Config{Base: int(p.Base)})
		},
	},
	{
		name: "can",
		complete: func(p *Params) error {
			p.Dims = cmp.Or(p.Dims, can.DefaultDims)
			if err := (can.Config{Dims: int(p.Dims)}).Validate(); err != nil {
				return errkind.Invalid("%v", err)
			}
			return nil
		},
		build: func(env *wire.Env, id overlays.ID, p *Params) overlays.Overlay {
			return can.New(env, id, can.Config{Dims: int(p.Dims)})
		},
	},
}

func kindNamed(name string) (kind, bool) {
	i := slices.IndexFunc(kinds, func(k kind) bool { return k.name == name })
	if i < 0 {
		return kind{}, false
	}
	return kinds[i], true
}

// Overlays returns the names of the overlays.
func Overlays() []string {
	names := make([]string, len(kinds))
	for i, k := range kinds {
		names[i] = k.name
	}
	return names
}

// newOverlay returns a node of the overlay that p names, with the given ID. The
// parameters come from [Params.Complete].
func newOverlay(env *wire.Env, id overlays.ID, p *Params) overlays.Overlay {
	k, _ := kindNamed(p.Overlay)
	return k.build(env, id, p)
}
