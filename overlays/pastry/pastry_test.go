package pastry

import (
	"testing"

	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
	"github.com/waypost/waypost/overlays/overlaytest/truth"
)

func subject(config Config) overlaytest.Subject {
	return overlaytest.Subject{
		New:   func(env *wire.Env) overlays.Overlay { return New(env, overlays.PeerID(env.Self().ID), config) },
		Owner: truth.Closest,
	}
}

func TestInSimulator(t *testing.T) { overlaytest.Simulate(t, subject(Config{})) }

func TestOnHosts(t *testing.T) { overlaytest.OnHosts(t, subject(Config{})) }
