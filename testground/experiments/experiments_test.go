package experiments

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/stack"
)

// measure runs an experiment and returns its metrics.
func measure(t *testing.T, req Request) Fields {
	t.Helper()
	result, err := Run(req)
	if err != nil {
		t.Fatal(err)
	}
	return result.Metrics
}

func within(t *testing.T, metrics Fields, name string, low, high float64) {
	t.Helper()
	if got := metrics.Number(name); !(got >= low && got <= high) {
		t.Errorf("%s is %v, want %v to %v", name, got, low, high)
	}
}

func eachOverlay(t *testing.T, test func(t *testing.T, overlay string)) {
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) { test(t, overlay) })
	}
}

func TestSameSeedPrintsTheSameBytesAndAnotherDoesNot(t *testing.T) {
	eachOverlay(t, func(t *testing.T, overlay string) {
		printed := func(seed uint64) []byte {
			set := []string{"uptime=3m", "duration=2m", "kill=0.2", "partition=30s", "loss=0.01"}
			out, err := json.Marshal(measure(t, Request{Experiment: "churn", Nodes: 40, Seed: seed, Overlay: overlay, Set: set}))
			if err != nil {
				t.Fatal(err)
			}
			return out
		}
		if first, again, other := printed(1), printed(1), printed(2); !bytes.Equal(first, again) || bytes.Equal(first, other) {
			t.Errorf("seed 1: %s\nagain:  %s\nseed 2: %s", first, again, other)
		}
	})
}

func TestEveryLookupIsRightAtRestAndWarmOnesTakeOneHop(t *testing.T) {
	eachOverlay(t, func(t *testing.T, overlay string) {
		req := Request{Experiment: "routing", Nodes: 100, Seed: 1, Overlay: overlay, Set: []string{"lookups=500", "settle=30s"}}
		cold := measure(t, req)
		within(t, cold, "correct_pct", 100, 100)
		within(t, cold, "hops_mean", 1.2, 6)
		within(t, cold, "stretch_mean", 1, 6)
		req.Set = append(req.Set, "cache=on")
		warm := measure(t, req)
		within(t, warm, "correct_pct", 100, 100)
		within(t, warm, "hops_mean", 0.9, 1.1)
	})
}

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

func TestBadRequestNamesWhatIsValid(t *testing.T) {
	for want, req := range map[string]Request{
		"use routing, churn":     {Experiment: "teleport"},
		"use cache, base, dims":  {Experiment: "routing", Set: []string{"speed=9"}},
		"use off, on":            {Experiment: "routing", Set: []string{"cache"}},
		`"NaN": use 0 to 0.99`:   {Experiment: "churn", Set: []string{"kill=NaN"}},
		`uptime cannot be "30"`:  {Experiment: "churn", Set: []string{"uptime=30"}},
		"use 2 to":               {Experiment: "churn", Nodes: -1},
		"is not an overlay: use": {Experiment: "churn", Overlay: "kademlia"},
		"regions, tree or a CSV": {Experiment: "churn", Latency: "nowhere"},
	} {
		if _, err := Run(req); !errors.Is(err, ErrRequest) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", req, err, want)
		}
	}
}
