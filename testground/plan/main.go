// Command plan is waypost's Testground plan. Each instance runs one real node,
// and judges its answers against the list of all members, which no node has.
//
// It speaks the runner's protocol itself: settings come from the environment,
// the instances meet through the sync service, and the outcome is a line on
// standard output.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"
)

// outcomeTimeout bounds the time spent telling the sync service how the instance ended.
const outcomeTimeout = 5 * time.Second

func main() {
	if os.Getenv("TEST_CASE") == "" {
		fmt.Fprintln(os.Stderr, "plan: TEST_CASE is not set: this program is started by Testground, as docs/testground.md describes")
		os.Exit(2)
	}
	if err := run(); err != nil {
		os.Exit(1)
	}
}

func run() error {
	env, err := readEnvironment()
	s, badSettings := parseSettings(env.testCase, env.params)
	var sync *syncClient
	if err = errors.Join(err, badSettings); err == nil {
		if sync, err = dialSync(env, s.syncTimeout); err == nil {
			err = play(&instance{env: env, settings: s, sync: sync})
		}
	} else {
		sync, _ = dialSync(env, outcomeTimeout) // the line on standard output is enough for local:exec
	}
	outcome := outcomeOf(env.group, err)
	emit(outcome)
	if sync != nil {
		ctx, cancel := context.WithTimeout(context.Background(), outcomeTimeout)
		defer cancel()
		if err != nil {
			_ = publish(ctx, sync, sync.topic(failures), err.Error()) // else the others wait until their timeout
		}
		_ = publish(ctx, sync, sync.prefix+"run_events", outcome) // nobody is left to tell if this fails
		sync.close()
	}
	return err
}

// failures is the topic on which an instance that fails stops the others.
const failures = "failures"

func play(in *instance) error {
	ctx, cancel := context.WithTimeoutCause(context.Background(), in.timeout, fmt.Errorf("the case has not ended after its timeout of %s", in.timeout))
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	go func() {
		if cause, err := subscribe[string](in.sync, failures).next(ctx); err == nil {
			fail(fmt.Errorf("another instance failed: %.300s", cause))
		}
	}()
	err := in.enter(ctx)
	if err == nil {
		err = in.testCase.play(ctx, in)
	}
	if err == nil {
		// A node that went earlier would look like churn to those still checking.
		err = in.meet(ctx, "done")
	}
	if err != nil && ctx.Err() != nil && !errors.Is(err, context.Cause(ctx)) {
		err = fmt.Errorf("%w, while: %w", context.Cause(ctx), err)
	}
	return errors.Join(err, in.metrics.write(in.env.outputs))
}
