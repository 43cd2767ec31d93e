package experiments

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"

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
