package main

import (
	"context"
	"flag"
	"time"
)

func declareChurn(s *settings, params *flag.FlagSet) {
	declareRouting(s, params)
	params.Float64Var(&s.share, "kill", 0.25, "the share of nodes that crash at once, and are then replaced")
}

// playChurn crashes the first nodes, those that the others joined through, and
// then has new ones join all at once. Lookups must be right after each step.
func playChurn(ctx context.Context, in *instance) error {
	if err := in.lookUp(ctx, "before"); err != nil {
		return err
	}
	victims := in.portion()
	if err := in.crash(ctx, func(m member) bool { return m.Seq <= victims }); err != nil {
		return err
	}
	if in.node != nil {
		began := time.Now()
		if err := in.eventually(ctx, func() error { return in.lookUp(ctx, "healed") }); err != nil {
			return err
		}
		in.metrics.point("heal_ms", millisecondsSince(began))
	}
	if err := in.meet(ctx, "healed"); err != nil {
		return err
	}
	if in.node == nil {
		if err := in.join(ctx, in.members[victims+1+in.seq%len(in.members)], "newcomers"); err != nil {
			return err
		}
	}
	if err := in.learn(ctx, subscribe[member](in.sync, "newcomers"), in.complete); err != nil {
		return err
	}
	return in.eventually(ctx, func() error { return in.lookUp(ctx, "after") })
}
