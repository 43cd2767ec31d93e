package experiments

import (
	"reflect"
	"testing"
)

// A sixth of the paper's nodes and clients: a pure tree then takes up to 10 mtic.
func smallFlash(set ...string) Request {
	return Request{Experiment: "flash", Nodes: 100, Seed: 1, Set: append(set, "tics=30")}
}

func TestFlashCrowdOverloadsAPureTreeAndNotOneThatAdapts(t *testing.T) {
	within(t, measure(t, smallFlash("lookup_mtic=7", "adapt=off")), "stable", 1, 1)
	pure := measure(t, smallFlash("lookup_mtic=20", "adapt=off"))
	within(t, pure, "stable", 0, 0)
	within(t, pure, "backlog_end", 1000, 3000)
	within(t, pure, "queue_max", 100, 100)
	adaptive := measure(t, smallFlash("lookup_mtic=20"))
	within(t, adaptive, "stabilise_tics", 0, 20)
	within(t, adaptive, "core_max", 1, 6)
	within(t, adaptive, "ranges_after", 0, 0)
	within(t, adaptive, "servers_after", 1, adaptive.Number("servers_before"))
}

func TestFlashWithClonesIsTheSameForTheSameSeed(t *testing.T) {
	first, err := Run(smallFlash("lookup_mtic=60", "app=3"))
	if err != nil {
		t.Fatal(err)
	}
	within(t, first.Metrics, "stable", 1, 1)
	within(t, first.Metrics, "app_servers", 10, 50)
	if again, _ := Run(smallFlash("lookup_mtic=60", "app=3")); !reflect.DeepEqual(first, again) || len(first.Series["backlog"]) < 30 {
		t.Errorf("first %v\nagain %v", first, again)
	}
}
