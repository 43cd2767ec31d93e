package wire_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/sim"
	"github.com/waypost/waypost/internal/wire"
)

func TestACallCostsTwoFramesAndMeasuresTheRoundTrip(t *testing.T) {
	p, frames := newPair(t, 1), 0
	p.Sent = func(_, _ *sim.Host, _ wire.Frame) { frames++ }
	_, err := p.call(prompt, "hello")
	p.RunFor(time.Minute)
	rtt, _ := p.caller.Env.RTT(p.callee.ID)
	if want := 2 * p.Delay(p.caller, p.callee); err != nil || frames != 2 || rtt != want {
		t.Fatalf("error %v, %d frames, round trip %s; want none, 2 and %s", err, frames, rtt, want)
	}
}

func TestCallsGetThroughFivePercentLoss(t *testing.T) {
	for seed := range uint64(5) {
		p := newPair(t, seed)
		p.Loss = 0.05
		for i := range 1000 {
			if _, err := p.call(prompt, fmt.Sprint(i)); err != nil {
				t.Fatalf("seed %d, call %d: %v", seed, i, err)
			}
		}
	}
}

func TestASlowHandlerIsNotTakenForDeadAndRunsOnce(t *testing.T) {
	p, runs := newPair(t, 1), 0
	slow.Handle(p.callee.Env, func(r request) {
		runs++
		p.callee.Env.After(time.Minute, func() { r.Reply(r.Body) })
	})
	if _, err := p.call(slow, "x"); err != nil || runs != 1 || p.downs != 0 {
		t.Fatalf("error %v, %d runs, %d downs", err, runs, p.downs)
	}
}

func TestAHandlerThatNeverRepliesTimesOutWithoutLosingThePeer(t *testing.T) {
	p := newPair(t, 1)
	slow.Handle(p.callee.Env, func(request) {})
	took, err := p.call(slow, "x")
	if !errors.Is(err, wire.ErrTimeout) || p.downs != 0 || took < slowDeadline || took > slowDeadline+10*time.Second {
		t.Fatalf("after %s: error %v, %d downs", took, err, p.downs)
	}
}

func TestASilentPeerIsDeclaredDownInAboutFiveSeconds(t *testing.T) {
	for name, silence := range map[string]func(*pair){
		"crash":         func(p *pair) { p.callee.Crash() },
		"requests lost": func(p *pair) { p.Blocked = func(from, _ *sim.Host) bool { return from == p.caller } },
		"replies lost":  func(p *pair) { p.Blocked = func(from, _ *sim.Host) bool { return from == p.callee } },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, 1)
			if _, err := p.call(prompt, "warm"); err != nil {
				t.Fatal(err)
			}
			silence(p)
			took, err := p.call(prompt, "x")
			if !errors.Is(err, wire.ErrUnreachable) || took < 3*time.Second || took > 6*time.Second {
				t.Fatalf("after %s: %v", took, err)
			}
			if p.downs != 1 || !p.caller.Env.Down(p.callee.Peer()) {
				t.Fatalf("%d downs; Down says %v", p.downs, p.caller.Env.Down(p.callee.Peer()))
			}
			if p.callee.Restart(); p.caller.Env.Down(p.callee.Peer()) {
				t.Fatal("a report of a restart counts as stale")
			}
		})
	}
}

func TestARequestThatARestartSwallowedIsSentAgain(t *testing.T) {
	p := newPair(t, 1)
	slow.Handle(p.callee.Env, func(request) {})
	p.After(10*time.Second, func() {
		p.callee.Restart()
		slow.Handle(p.callee.Env, func(r request) { r.Reply(r.Body) })
	})
	if _, err := p.call(slow, "x"); err != nil {
		t.Fatal(err)
	}
}

func TestAFullNodeRefusesSlowRequestsAndStillServesPromptOnes(t *testing.T) {
	const offered = 5000
	p, busy := newPair(t, 1), 0
	var held []request
	slow.Handle(p.callee.Env, func(r request) { held = append(held, r) })
	p.caller.Run(func() {
		for range offered {
			slow.Start(p.caller.Env, p.callee.Peer(), &text{}, func(_ *text, err error) {
				if errors.Is(err, wire.ErrBusy) {
					busy++
				}
			})
		}
	})
	if _, err := p.call(prompt, "x"); err != nil || busy == 0 || busy+len(held) != offered {
		t.Fatalf("error %v, %d busy, %d held", err, busy, len(held))
	}
	p.callee.Run(func() {
		for _, r := range held {
			r.Reply(r.Body)
		}
		slow.Handle(p.callee.Env, func(r request) { r.Reply(r.Body) })
	})
	if _, err := p.call(slow, "x"); err != nil {
		t.Fatalf("after the load: %v", err)
	}
}

func TestOnlyAPeersOwnAbsenceMakesTheCallerDropIt(t *testing.T) {
	p := newPair(t, 1)
	if _, err := p.call(slow, "x"); !errors.Is(err, wire.ErrAbsent) || p.downs != 1 {
		t.Fatalf("with no handler: error %v, %d downs", err, p.downs)
	}
	for _, third := range []error{wire.ErrAbsent, wire.ErrUnreachable} {
		slow.Handle(p.callee.Env, func(r request) { r.Fail(fmt.Errorf("next hop: %w", third)) })
		if _, err := p.call(slow, "x"); err == nil || wire.Gone(err) || p.downs != 1 {
			t.Fatalf("with a third node %v: error %v, %d downs", third, err, p.downs)
		}
	}
}

func TestAFailuresTextArrivesBoundedAndWithoutControlCodes(t *testing.T) {
	p := newPair(t, 1)
	slow.Handle(p.callee.Env, func(r request) { r.Fail(wire.Refuse("no\x1b[2J" + strings.Repeat("!", 1<<20))) })
	_, err := p.call(slow, "x")
	if !errors.Is(err, wire.ErrRefused) || strings.Contains(err.Error(), "\x1b") || len(err.Error()) > 2048 {
		t.Fatalf("%.80q", err)
	}
}

func TestFramesPastTheLimitAreRefusedNotRetried(t *testing.T) {
	p, long := newPair(t, 1), strings.Repeat("x", protocol.MaxFrame)
	if _, err := p.call(prompt, long); !errors.Is(err, wire.ErrRefused) {
		t.Errorf("request: %v", err)
	}
	slow.Handle(p.callee.Env, func(r request) { r.Reply(&text{Value: long}) })
	if _, err := p.call(slow, "x"); !errors.Is(err, wire.ErrRefused) {
		t.Errorf("reply: %v", err)
	}
}

func TestInstancesNeverMeet(t *testing.T) {
	p := newPair(t, 1)
	var err error
	p.Do(p.caller, time.Minute, func(t *wire.Task) { _, err = prompt.Call(t, p.caller.Env.Instance(1), p.callee.Peer(), &text{}) })
	if !errors.Is(err, wire.ErrAbsent) || p.downs != 0 {
		t.Fatalf("error %v, %d downs in instance 0", err, p.downs)
	}
}
