package experiments

import (
	"testing"
	"time"
)

func TestOverlaysHealWithinTwoMinutes(t *testing.T) {
	eachOverlay(t, func(t *testing.T, overlay string) {
		for _, shock := range []string{"kill=0.5", "partition=2m"} {
			metrics := measure(t, Request{Experiment: "churn", Nodes: 80, Seed: 1, Overlay: overlay, Set: []string{shock}})
			within(t, metrics, "heal_s", 1, 120)
			within(t, metrics, "correct_pct", 100, 100)
		}
	})
}

func TestJudgeSeesWrongAnswersWhileAPartitionLasts(t *testing.T) {
	_, d, _ := find("churn")
	w, err := newWorld(Request{Nodes: 40, Overlay: "chord"}, d)
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	if err := w.formForLookups(false, time.Second); err != nil {
		t.Fatal(err)
	}
	(&churn{partition: 2 * time.Minute}).strike(w)
	var lookups []*lookup
	for range 200 {
		lookups = append(lookups, w.lookUp(w.anyMember(), w.anyKey()))
	}
	tiled := w.truth().Tiled() == nil
	if right := percentRight(w.conclude(lookups)); tiled || right < 25 || right > 75 {
		t.Errorf("%.0f%% of lookups are right, want about half; tiled is %t", right, tiled)
	}
}
