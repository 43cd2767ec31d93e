package node

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/waypost/waypost/internal/errkind"
	"github.com/waypost/waypost/internal/wire"
	"github.com/waypost/waypost/protocols/gnls"
	"github.com/waypost/waypost/records"
)

// fill admits writes until one is refused, and counts them.
func fill(in *writeLimiter, now time.Time) (taken int) {
	for taken <= maxWrites && in.admit(now) == nil {
		taken++
	}
	return taken
}

func TestABurstOfWritesIsTakenAndALastingExcessRefused(t *testing.T) {
	var in writeLimiter
	now := time.Now()
	if taken := fill(&in, now); taken != maxWrites {
		t.Fatalf("took %d writes of a burst, want %d", taken, maxWrites)
	}
	endLate := in.track(now)
	for range maxWrites - 1 {
		in.release()
	}
	now = now.Add(maxWriteLag)
	defer in.track(now)()
	if taken := fill(&in, now); taken != baseWrites-1 {
		t.Fatalf("took %d writes behind a late one, want %d", taken, baseWrites-1)
	}
	endLate()
	if taken := fill(&in, now); taken != maxWrites-baseWrites {
		t.Fatalf("took %d more writes after catching up, want %d", taken, maxWrites-baseWrites)
	}
}

func TestANodeFullOfWritesRefusesMoreAndStillAnswersLookups(t *testing.T) {
	config := Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}}
	plan, err := config.Plan()
	if err != nil {
		t.Fatal(err)
	}
	n, err := Start(config, plan)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = n.Close() }()
	if err := n.WaitReady(t.Context()); err != nil {
		t.Fatal(err)
	}
	key, _ := records.NewKey(records.IP, "192.0.2.1")
	record, _ := records.Record{Keys: []records.Key{key}}.Normalize()
	put := func(task *wire.Task) (gnls.Receipt, error) { return n.Stack.Records.Put(task, record) }
	get := func(task *wire.Task) (gnls.Answer, error) { return n.Stack.Records.Get(task, "", key) }
	if _, err := Write(t.Context(), n, put); err != nil {
		t.Fatal(err)
	}
	abandoned, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Write(abandoned, n, put); err == nil {
		t.Fatal("a write whose caller had given up succeeded")
	}

	if taken := fill(&n.writes, time.Now()); taken != maxWrites {
		t.Errorf("%d writes that had ended were still counted", maxWrites-taken)
	}
	if _, err := Write(t.Context(), n, put); !errors.Is(err, errkind.ErrUnavailable) {
		t.Errorf("one write too many: got %v, want a refusal", err)
	}
	if found, err := Call(t.Context(), n, get); err != nil || len(found.Records) != 1 {
		t.Errorf("a lookup meanwhile: %v, %v", found, err)
	}
	n.writes.release()
	if _, err := Write(t.Context(), n, put); err != nil {
		t.Errorf("a write once there was room: %v", err)
	}
}
