package rangetree

import (
	"math"
	"testing"

	"github.com/waypost/waypost/internal/sim"
)

func TestLoadFilterRisesFasterThanItFalls(t *testing.T) {
	if up, down := filtered(0, 1), filtered(1, 0); up != 0.75 || down != 0.5 {
		t.Errorf("a full interval lifts no load to %v, and an idle one drops full load to %v", up, down)
	}
}

func TestShareOfLookupsFallsGeometricallyWithDistance(t *testing.T) {
	const seed, draws = 1, 20_000
	n := sim.New(sim.Config{Seed: seed})
	defer n.Close()
	tr := &Tree{env: n.Add().Env}
	var wins [3]float64
	for range draws {
		wins[draw([]weighted[int]{{0, tr.drawKey(5)}, {1, tr.drawKey(6)}, {2, tr.drawKey(7)}}, 1)[0]]++
	}
	if math.Abs(wins[1]/wins[0]-falloff) > 0.04 || math.Abs(wins[2]/wins[1]-falloff) > 0.04 {
		t.Errorf("seed %d: servers a hop apart won %v, want each %v of the last", seed, wins, falloff)
	}
}
