package main

import (
	"bytes"
	"flag"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
	"github.com/gorilla/websocket"

	"github.com/waypost/waypost/internal/stack"
)

func TestEveryCasePassesAndRecordsMetrics(t *testing.T) {
	for i, c := range cases {
		if testing.Short() && i > 0 {
			break
		}
		overlay := stack.Overlays()[i%len(stack.Overlays())]
		t.Run(c.name+"/"+overlay, func(t *testing.T) {
			t.Parallel()
			service, tr := newSyncService(), trial{testCase: c.name, params: "overlay=" + overlay, instances: 5}
			if c.name == "flash" {
				tr.params += "|searches=30"
			}
			reports := tr.run(t, service)
			for _, r := range reports {
				if !r.passed {
					t.Error(r.failure)
				}
			}
			if !slices.ContainsFunc(reports, func(r report) bool { return r.metrics["join_ms"] > 0 && len(r.metrics) > 3 }) {
				t.Errorf("no instance recorded the case's metrics: %v", reports)
			}
			service.change(func() {
				events := fmt.Sprintf("%s", service.topics[tr.prefix()+"run_events"])
				if strings.Count(events, `{"success_event":{"group":"nodes"}}`) != tr.instances {
					t.Errorf("the outcomes that a container runner would see: %s", events)
				}
			})
		})
	}
}

func TestPlantedFaultFailsEveryCase(t *testing.T) {
	for i, c := range cases {
		if testing.Short() && i > 0 {
			break
		}
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			for _, r := range (trial{testCase: c.name, params: "fault=stray|grace=1s", instances: 3}).run(t, newSyncService()) {
				if !strings.Contains(r.failure, "wrong answer") {
					t.Errorf("an instance did not fail for the wrong answer: %+v", r)
				}
			}
		})
	}
}

func TestInstanceAsksTheSidecarForLatency(t *testing.T) {
	service, tr := newSyncService(), trial{testCase: "routing", params: "latency=70ms", instances: 2, sidecar: true}
	service.states[tr.prefix()+"states:network-initialized"] = tr.instances
	for _, r := range tr.run(t, service) {
		if !r.passed {
			t.Error(r.failure)
		}
	}
	asked := 0
	service.change(func() {
		for topic, messages := range service.topics {
			for _, m := range messages {
				if strings.HasPrefix(topic, tr.prefix()+"topics:network:") && bytes.Contains(m, []byte(`"default":{"latency":70000000}`)) {
					asked++
				}
			}
		}
	})
	if asked != tr.instances {
		t.Errorf("%d instances asked for their latency", asked)
	}
}

func TestBadCaseOrParameterFailsTheInstanceAndNamesTheValidOnes(t *testing.T) {
	for want, tr := range map[string]trial{
		"use routing, churn":                {testCase: "teleport"},
		"use fault, grace, latency, lookup": {testCase: "routing", params: "speed=9"},
		"is not an overlay: use":            {testCase: "routing", params: "overlay=kademlia"},
		`timeout cannot be "soon"`:          {testCase: "routing", params: "timeout=soon"},
		"use 0 to 1":                        {testCase: "churn", params: "kill=NaN"},
	} {
		tr.instances = 2
		if r := tr.run(t, newSyncService())[0]; !strings.Contains(r.failure, want) {
			t.Errorf("%+v: got %q, want %q", tr, r.failure, want)
		}
	}
}

func TestSyncServiceThatNeverAnswersFailsTheInstance(t *testing.T) {
	for name, service := range map[string]http.HandlerFunc{
		"no handshake": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"no responses": func(w http.ResponseWriter, r *http.Request) {
			conn, err := new(websocket.Upgrader).Upgrade(w, r, nil)
			for err == nil {
				_, _, err = conn.ReadMessage()
			}
		},
	} {
		if r := (trial{testCase: "routing", params: "sync_timeout=200ms", instances: 2}).run(t, service)[0]; !strings.Contains(r.failure, "does not answer") {
			t.Errorf("%s: got %q", name, r.failure)
		}
	}
}

func TestManifestListsTheCasesWithTheirParametersAndDefaults(t *testing.T) {
	var manifest struct {
		Testcases []struct {
			Name   string
			Params map[string]struct{ Default string }
		}
	}
	if _, err := toml.DecodeFile("../../manifest.toml", &manifest); err != nil || len(manifest.Testcases) != len(cases) {
		t.Fatalf("the manifest has %d of %d cases: %v", len(manifest.Testcases), len(cases), err)
	}
	for i, listed := range manifest.Testcases {
		new(settings).declare(cases[i]).VisitAll(func(f *flag.Flag) {
			if got := listed.Params[f.Name].Default; got != f.DefValue {
				t.Errorf("%s: the default of %s is %q, want %q", listed.Name, f.Name, got, f.DefValue)
			}
			delete(listed.Params, f.Name)
		})
		if listed.Name != cases[i].name || len(listed.Params) > 0 {
			t.Errorf("case %d is %s with %v to spare, want %s", i, listed.Name, listed.Params, cases[i].name)
		}
	}
}

func TestCompositionsAskOnlyForWhatThePlanHas(t *testing.T) {
	files, _ := filepath.Glob("../compositions/*.toml")
	if len(files) == 0 {
		t.Fatal("there are no compositions")
	}
	for _, file := range files {
		var composition struct {
			Global struct{ Case string }
			Groups []struct {
				Run struct {
					Params map[string]string `toml:"test_params"`
				}
			}
		}
		if _, err := toml.DecodeFile(file, &composition); err != nil || len(composition.Groups) == 0 {
			t.Fatalf("%s has no groups: %v", file, err)
		}
		for _, group := range composition.Groups {
			pairs := ""
			for name, value := range group.Run.Params {
				pairs += name + "=" + value + "|"
			}
			if _, err := parseSettings(composition.Global.Case, pairs); err != nil {
				t.Errorf("%s: %v", file, err)
			}
		}
	}
}
