package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/waypost/waypost/internal/stack"
)

// maxCount bounds every parameter that counts operations.
const maxCount = 100_000

// testCase is one of the plan's cases. Once play starts, the network has formed.
type testCase struct {
	name string
	// declare adds the case's own parameters.
	declare func(*settings, *flag.FlagSet)
	play    func(context.Context, *instance) error
}

var cases = []testCase{
	{"routing", declareRouting, playRouting},
	{"churn", declareChurn, playChurn},
	{"broadcast", declareBroadcast, playBroadcast},
	{"recovery", declareRecovery, playRecovery},
	{"discovery", declareDiscovery, playDiscovery},
	{"flash", declareFlash, playFlash},
}

// settings are an instance's parameters. manifest.toml lists the same ones.
type settings struct {
	testCase testCase

	overlay                              string
	fault                                string
	latency, timeout, syncTimeout, grace time.Duration

	// Only some cases have these.
	count      int
	replicas   int
	lookupRate int
	parallel   int
	share      float64
	scheme     string
}

func (s *settings) declare(c testCase) *flag.FlagSet {
	s.testCase, s.parallel = c, 1
	params := flag.NewFlagSet(c.name, flag.ContinueOnError)
	params.StringVar(&s.overlay, "overlay", "pastry", "pastry, chord or can")
	params.StringVar(&s.fault, "fault", "none", "stray has the last instance start a network of its own, which must fail the case")
	params.DurationVar(&s.latency, "latency", 25*time.Millisecond, "the delay of each instance's link, where there is a sidecar")
	params.DurationVar(&s.grace, "grace", 2*time.Minute, "how long the network may take to be right after a change")
	params.DurationVar(&s.timeout, "timeout", 15*time.Minute, "the limit for the whole case")
	params.DurationVar(&s.syncTimeout, "sync_timeout", 30*time.Second, "the limit for an answer from the sync service")
	c.declare(s, params)
	return params
}

func parseSettings(name, pairs string) (*settings, error) {
	i := slices.IndexFunc(cases, func(c testCase) bool { return c.name == name })
	if i < 0 {
		var names []string
		for _, c := range cases {
			names = append(names, c.name)
		}
		return nil, fmt.Errorf("%q is not a test case: use %s", name, strings.Join(names, ", "))
	}
	s := new(settings)
	params := s.declare(cases[i])
	for _, pair := range strings.FieldsFunc(pairs, func(r rune) bool { return r == '|' }) {
		key, value, _ := strings.Cut(pair, "=")
		param := params.Lookup(key)
		if param == nil {
			var names []string
			params.VisitAll(func(f *flag.Flag) { names = append(names, f.Name) })
			return nil, fmt.Errorf("%s has no parameter %q: use %s", name, key, strings.Join(names, ", "))
		}
		if err := param.Value.Set(value); err != nil {
			return nil, fmt.Errorf("%s cannot be %q: give a value such as %s", key, value, param.DefValue)
		}
	}
	return s, s.check()
}

func (s *settings) check() error {
	switch {
	case s.fault != "none" && s.fault != "stray":
		return fmt.Errorf("%q is not a fault: use none, stray", s.fault)
	case s.latency < 0 || min(s.timeout, s.syncTimeout, s.grace) <= 0:
		return errors.New("grace, timeout and sync_timeout must be above zero, and latency not below it")
	case s.count < 1 || s.count > maxCount:
		return fmt.Errorf("a count of %d is out of range: use 1 to %d", s.count, maxCount)
	case s.parallel < 1 || s.parallel > maxCount:
		return fmt.Errorf("parallel cannot be %d: use 1 to %d", s.parallel, maxCount)
	}
	if inRange := s.share >= 0 && s.share <= 1; !inRange {
		return fmt.Errorf("a share of %v is out of range: use 0 to 1", s.share)
	}
	_, err := (&stack.Params{Overlay: s.overlay}).Complete()
	return err
}
