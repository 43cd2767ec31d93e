package main

import "testing"

func TestSimPrintsTheSameJSONForTheSameSeedAndNoBarIntoAPipe(t *testing.T) {
	args := []string{"sim", "--nodes", "30", "routing", "--seed", "7", "--overlay", "chord", "--set", "lookups=50", "--json"}
	first := invoke(t, "", args...).want(exitDone)
	if again := invoke(t, "", args...); first.stderr != "" || again.stdout != first.stdout {
		t.Fatalf("%q\n%s%s", first.stderr, first.stdout, again.stdout)
	}
	result := printed[struct {
		Settings struct{ Nodes, Seed, Lookups int }
		Metrics  map[string]float64
	}](first)
	if s := result.Settings; s.Nodes != 30 || s.Seed != 7 || s.Lookups != 50 || result.Metrics["correct_pct"] != 100 {
		t.Errorf("got %s", first.stdout)
	}
}

func TestSimRefusesBadInputWithTheLineOrTheValidNames(t *testing.T) {
	ragged := tempFile(t, "ragged.csv", "0,1,2\n1,0\n")
	for want, args := range map[string][]string{
		"ragged.csv: line 2": {"routing", "--latency", ragged},
		"cache, base, dims":  {"routing", "--set", "speed=9"},
		"routing, churn":     {"teleport"},
		"0 nodes":            {"routing", "--nodes", "0"},
		"add --out DIR":      {"report"},
		"use 30 or more":     {"report", "--out", t.TempDir(), "--nodes", "5"},
		"not a directory":    {"report", "--out", ragged},
		"--set is for one":   {"report", "--set", "m=1"},
		"--out is for":       {"routing", "--out", "plots"},
	} {
		if out := invoke(t, "", append([]string{"sim"}, args...)...).want(exitBadInput, want); out.stdout != "" {
			t.Errorf("%v printed a result: %s", args, out.stdout)
		}
	}
}
