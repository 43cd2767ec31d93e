package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/waypost/waypost"
)

const (
	trialTopic = "trial"
	// maxSenders keeps the messages of a run in proportion to its instances.
	maxSenders = 10
)

func declareBroadcast(s *settings, params *flag.FlagSet) {
	params.IntVar(&s.count, "messages", 5, "messages from each of ten senders, in each round")
	params.Float64Var(&s.share, "kill", 0.1, "the share of nodes that crash just before the second round")
}

// playBroadcast checks that every live node hears every message once, both at rest
// and straight after a crash, while the tables still list the dead nodes.
func playBroadcast(ctx context.Context, in *instance) error {
	listener, err := in.node.Listen(ctx, trialTopic)
	if err != nil {
		return fmt.Errorf("listening: %w", err)
	}
	defer listener.Close()
	if err := in.meet(ctx, "listening"); err != nil {
		return err
	}
	if err := in.round(ctx, "before", listener); err != nil {
		return err
	}
	victims := in.portion()
	if err := in.crash(ctx, func(m member) bool { return m.Seq <= victims }); err != nil {
		return err
	}
	if in.node == nil {
		return in.meet(ctx, "after-heard")
	}
	return in.round(ctx, "after", listener)
}

// round has the last instances send, since those never crash.
func (in *instance) round(ctx context.Context, name string, listener *waypost.Listener) error {
	due := map[string]string{} // the sender, by message
	var own []string
	for seq, m := range in.members {
		for i := 0; i < in.count && seq > in.env.instances-maxSenders; i++ {
			text := fmt.Sprintf("%-256s", fmt.Sprint(name, "-", seq, "-", i))
			if due[text] = m.Peer.String(); seq == in.seq {
				own = append(own, text)
			}
		}
	}
	in.metrics.point(name+"_messages", float64(len(due)))
	heard := make(chan error, 1)
	go func() { heard <- in.hear(ctx, listener, due) }()
	if err := in.send(ctx, name, own); err != nil {
		return err
	}
	if err := <-heard; err != nil {
		return err
	}
	if err := in.meet(ctx, name+"-heard"); err != nil {
		return err
	}
	// Every Broadcast has returned, so a second copy would be waiting by now.
	ended, cancel := context.WithCancel(ctx)
	cancel()
	if m, err := listener.Next(ended); err == nil {
		return fmt.Errorf("wrong answer: heard %.20q again", m.Data)
	}
	return nil
}

func (in *instance) send(ctx context.Context, name string, texts []string) error {
	var times []float64
	for _, text := range texts {
		began := time.Now()
		delivery, err := in.node.Broadcast(ctx, trialTopic, []byte(text))
		if err != nil {
			return fmt.Errorf("broadcasting: %w", err)
		}
		if delivery.Reached != len(in.members) {
			return fmt.Errorf("wrong answer: %.20q reached %d of %d nodes", text, delivery.Reached, len(in.members))
		}
		times = append(times, millisecondsSince(began))
	}
	in.metrics.spread(name+"_broadcast_ms", times)
	return nil
}

// hear deletes each message from due as it arrives, until none is left or none comes
// within the grace period.
func (in *instance) hear(ctx context.Context, listener *waypost.Listener, due map[string]string) error {
	for len(due) > 0 {
		wait, cancel := context.WithTimeout(ctx, in.grace)
		m, err := listener.Next(wait)
		cancel()
		switch {
		case err != nil && ctx.Err() == nil && errors.Is(wait.Err(), context.DeadlineExceeded):
			return fmt.Errorf("wrong answer: %d messages are unheard, and none has come for %s", len(due), in.grace)
		case err != nil:
			return fmt.Errorf("listening: %w", err)
		case due[string(m.Data)] != m.From:
			return fmt.Errorf("wrong answer: heard %.20q from %s, which is a repeat or was never sent", m.Data, m.From)
		}
		delete(due, string(m.Data))
	}
	return nil
}
