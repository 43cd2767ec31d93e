package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"
)

// environment is what the runner tells an instance.
type environment struct {
	plan, testCase, run, group string
	params, outputs            string
	instances                  int
	sidecar                    bool
	subnet                     string
	syncAddr                   string
}

func readEnvironment() (env environment, err error) {
	env = environment{
		plan: os.Getenv("TEST_PLAN"), testCase: os.Getenv("TEST_CASE"), run: os.Getenv("TEST_RUN"), group: os.Getenv("TEST_GROUP_ID"),
		params: os.Getenv("TEST_INSTANCE_PARAMS"), outputs: os.Getenv("TEST_OUTPUTS_PATH"),
		sidecar: os.Getenv("TEST_SIDECAR") == "true", subnet: os.Getenv("TEST_SUBNET"),
		syncAddr: net.JoinHostPort(cmp.Or(os.Getenv("SYNC_SERVICE_HOST"), "localhost"), cmp.Or(os.Getenv("SYNC_SERVICE_PORT"), "5050")),
	}
	count := os.Getenv("TEST_INSTANCE_COUNT")
	if env.instances, err = strconv.Atoi(count); err != nil || env.instances < 2 {
		return env, fmt.Errorf("TEST_INSTANCE_COUNT is %q, but a case needs 2 instances or more", count)
	}
	return env, nil
}

// event is an outcome, in the runner's words.
type event struct {
	Success *verdict `json:"success_event,omitempty"`
	Failure *verdict `json:"failure_event,omitempty"`
}

type verdict struct {
	Group string `json:"group"`
	Error string `json:"error,omitempty"`
}

func outcomeOf(group string, err error) event {
	if err != nil {
		return event{Failure: &verdict{group, err.Error()}}
	}
	return event{Success: &verdict{Group: group}}
}

func emit(e event) {
	line := struct {
		TS    int64 `json:"ts"`
		Event event `json:"event"`
	}{time.Now().UnixNano(), e}
	_ = json.NewEncoder(os.Stdout).Encode(line) // the runner takes a missing line for a failure
}
