package can

import (
	"testing"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
)

func subject(dims int) overlaytest.Subject {
	return overlaytest.Subject{New: func(env *wire.Env) overlays.Overlay {
		return New(env, overlays.PeerID(env.Self().ID), Config{Dims: dims})
	}}
}

func TestInTheSimulator(t *testing.T) { overlaytest.Simulate(t, subject(DefaultDims)) }

func TestOnLibp2pHosts(t *testing.T) { overlaytest.OnHosts(t, subject(DefaultDims)) }
