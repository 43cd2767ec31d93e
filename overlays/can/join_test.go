package can

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/overlays"
	"github.com/waypost/waypost/overlays/overlaytest"
)

func TestDimensionsOutsideTheRangeAreRefused(t *testing.T) {
	for dims, valid := range map[int]bool{-1: false, 0: true, 1: false, MinDims: true, MaxDims: true, MaxDims + 1: false} {
		if err := (Config{Dims: dims}).Validate(); (err == nil) != valid {
			t.Errorf("%d dimensions: %v", dims, err)
		}
	}
}

func TestJoinerThatDoesNotFitIsRefusedAndToldWhy(t *testing.T) {
	s := form(t, 1, 4, 3, hashed)
	for _, joiner := range []struct {
		id   overlays.ID
		dims int
		want string
	}{
		{s.key(), 5, "a node with 5 dimensions cannot be in a CAN with 3"},
		{s.nodes[2].id, 3, "already stands at"},
	} {
		h := s.Add()
		c := New(h.Env, joiner.id, Config{Dims: joiner.dims})
		var err error
		s.Do(h, time.Second, func(t *wire.Task) { err = c.Join(t, s.nodes[0].env.Self()) })
		if !errors.Is(err, wire.ErrRefused) || !strings.Contains(err.Error(), joiner.want) || len(c.Shards(0)) > 0 {
			t.Errorf("got %v and %d shards, want %q and none", err, len(c.Shards(0)), joiner.want)
		}
		if err := s.survey().Tiled(); err != nil {
			t.Error(err)
		}
	}
}

func TestJoinerGetsItsZoneThoughTheSplitsReplyIsLost(t *testing.T) {
	s := form(t, 1, 8, DefaultDims, hashed)
	h := s.Add()
	c := New(h.Env, hashed(h), Config{})
	replies, losing := 0, false
	s.Sent = func(_, _ *sim.Host, f wire.Frame) {
		_, isSplit := f.Body.(*SplitReply)
		if isSplit {
			replies++
		}
		losing = isSplit && replies == 1
	}
	s.Blocked = func(_, _ *sim.Host) bool { return losing }
	began := s.Elapsed()
	overlaytest.Join(t, s.Network, h, c, s.any().env.Self())
	s.nodes = append(s.nodes, c)
	if err := s.survey().Tiled(); err != nil || replies != 2 || s.Elapsed()-began > 3*time.Second {
		t.Errorf("%d replies in %s, want 2 at once: %v", replies, s.Elapsed()-began, err)
	}
}

func TestMalformedStateIsRefusedAndChangesNothing(t *testing.T) {
	s := form(t, 1, 4, DefaultDims, hashed)
	h, id := s.Add(), s.key()
	all := overlays.Everything().Span()
	for i, state := range []*State{
		{},
		{Id: id[:4], Dims: DefaultDims, Zone: all},
		{Id: id[:], Dims: DefaultDims},
		{Id: id[:], Dims: DefaultDims + 1, Zone: all},
		{Id: id[:], Dims: DefaultDims, Zone: overlays.Range{Low: id, High: id.Prev()}.Span()},
		{Id: id[:], Dims: DefaultDims, Zone: overlays.Range{High: id.Prev()}.Span()},
		{Id: s.nodes[0].id[:], Dims: DefaultDims, Zone: all},
	} {
		var err error
		s.Do(h, time.Second, func(t *wire.Task) { _, err = exchange.Call(t, h.Env, s.nodes[0].env.Self(), state) })
		if !errors.Is(err, wire.ErrRefused) {
			t.Errorf("state %d: got %v, want a refusal", i, err)
		}
	}
	s.checkNeighbours()
	if err := s.survey().Tiled(); err != nil {
		t.Error(err)
	}
}
