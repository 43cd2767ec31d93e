package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func runSim(t *testing.T, args ...string) (stdout, stderr string, code int) {
	var out, errs bytes.Buffer
	code = execute(t.Context(), append([]string{"sim"}, args...), nil, &out, &errs)
	return out.String(), errs.String(), code
}

func TestSimPrintsTheSameJSONForTheSameSeedAndNoBarIntoAPipe(t *testing.T) {
	args := []string{"--nodes", "30", "routing", "--seed", "7", "--overlay", "chord", "--set", "lookups=50", "--json"}
	first, stderr, code := runSim(t, args...)
	if again, _, _ := runSim(t, args...); code != exitDone || stderr != "" || again != first {
		t.Fatalf("exit %d, %q\n%s%s", code, stderr, first, again)
	}
	var result struct {
		Settings struct{ Nodes, Seed, Lookups int }
		Metrics  map[string]float64
	}
	if err := json.Unmarshal([]byte(first), &result); err != nil {
		t.Fatal(err)
	}
	if s := result.Settings; s.Nodes != 30 || s.Seed != 7 || s.Lookups != 50 || result.Metrics["correct_pct"] != 100 {
		t.Errorf("got %s", first)
	}
}

func TestSimRefusesBadInputWithTheLineOrTheValidNames(t *testing.T) {
	ragged := filepath.Join(t.TempDir(), "ragged.csv")
	if err := os.WriteFile(ragged, []byte("0,1,2\n1,0\n"), 0o600); err != nil {
		t.Fatal(err)
	}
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
		if stdout, stderr, code := runSim(t, args...); code != exitBadInput || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%v: exit %d with %q, want %q", args, code, stderr, want)
		}
	}
}
