package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/waypost/waypost"
)

const service = "trial"

func declareDiscovery(s *settings, params *flag.FlagSet) {
	params.IntVar(&s.count, "searches", 5, "searches by each instance")
	params.Float64Var(&s.share, "providers", 0.1, "the share of nodes that offer the service, one at least")
	params.StringVar(&s.scheme, "scheme", "near", "near, cpass, pass or tree")
}

// playDiscovery checks that every node finds true providers as soon as they have
// advertised, and none once they have withdrawn.
func playDiscovery(ctx context.Context, in *instance) error {
	if err := in.advertise(ctx); err != nil {
		return err
	}
	var messages, times []float64
	for range in.count {
		began := time.Now()
		found, err := in.find(ctx)
		if err != nil {
			return err
		}
		messages, times = append(messages, float64(found.Messages)), append(times, millisecondsSince(began))
	}
	in.metrics.spread("find_messages", messages)
	in.metrics.spread("find_ms", times)
	if err := in.meet(ctx, "found"); err != nil {
		return err
	}
	if in.seq <= in.portion() {
		if err := in.node.Withdraw(ctx, service); err != nil {
			return fmt.Errorf("withdrawing: %w", err)
		}
	}
	if err := in.meet(ctx, "withdrawn"); err != nil {
		return err
	}
	began := time.Now()
	defer func() { in.metrics.point("gone_ms", millisecondsSince(began)) }()
	return in.eventually(ctx, func() error {
		found, err := in.node.FindService(ctx, service, waypost.FindOptions{Scheme: in.scheme})
		if errors.Is(err, waypost.ErrNotFound) {
			return nil
		}
		return errors.Join(fmt.Errorf("wrong answer: a withdrawn service has %d providers", len(found.Providers)), err)
	})
}

// advertise has the first instances offer the service, and waits until all have.
func (in *instance) advertise(ctx context.Context) error {
	if in.seq <= in.portion() {
		if _, err := in.node.Advertise(ctx, waypost.Service{Name: service, Addr: serviceAddr(in.seq), Scheme: in.scheme}); err != nil {
			return fmt.Errorf("advertising: %w", err)
		}
	}
	return in.meet(ctx, "advertised")
}

// serviceAddr tells the providers apart. Nobody dials it.
func serviceAddr(seq int) string { return fmt.Sprintf("provider-%d.example:80", seq) }

// find checks that a search names at least one provider, and only true ones, each
// with its own address.
func (in *instance) find(ctx context.Context) (waypost.Found, error) {
	found, err := in.node.FindService(ctx, service, waypost.FindOptions{Scheme: in.scheme})
	if errors.Is(err, waypost.ErrNotFound) || err == nil && len(found.Providers) == 0 {
		return found, errors.New("wrong answer: an advertised service has no provider")
	}
	for _, p := range found.Providers {
		var seq int
		if _, bad := fmt.Sscanf(p.Addr, "provider-%d", &seq); bad != nil || seq > in.portion() || in.members[seq].Peer.String() != p.PeerID {
			return found, fmt.Errorf("wrong answer: %s does not provide the service at %s", p.PeerID, p.Addr)
		}
	}
	return found, err
}
