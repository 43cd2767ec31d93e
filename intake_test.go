package waypost

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/waypost/waypost/records"
)

// fill admits writes until one is refused, and counts them.
func fill(in *intake, now time.Time) (taken int) {
	for taken <= maxWrites && in.admit(now) == nil {
		taken++
	}
	return taken
}

func TestABurstOfWritesIsTakenAndALastingExcessRefused(t *testing.T) {
	var in intake
	now := time.Now()
	if taken := fill(&in, now); taken != maxWrites {
		t.Fatalf("took %d writes of a burst, want %d", taken, maxWrites)
	}
	endLate := in.track(now)
	for range maxWrites - 1 {
		in.leave()
	}
	now = now.Add(writeLag)
	defer in.track(now)()
	if taken := fill(&in, now); taken != calmWrites-1 {
		t.Fatalf("took %d writes behind a late one, want %d", taken, calmWrites-1)
	}
	endLate()
	if taken := fill(&in, now); taken != maxWrites-calmWrites {
		t.Fatalf("took %d more writes after catching up, want %d", taken, maxWrites-calmWrites)
	}
}

func TestANodeFullOfWritesRefusesMoreAndStillAnswersLookups(t *testing.T) {
	n, err := New(Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = n.Close() }()
	if err := n.WaitReady(t.Context()); err != nil {
		t.Fatal(err)
	}
	key, _ := records.NewKey(records.IP, "192.0.2.1")
	record := records.Record{Keys: []records.Key{key}}
	if _, err := n.Put(t.Context(), record); err != nil {
		t.Fatal(err)
	}
	abandoned, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := n.Put(abandoned, record); err == nil {
		t.Fatal("a write whose caller had given up succeeded")
	}

	if taken := fill(&n.intake, time.Now()); taken != maxWrites {
		t.Errorf("%d writes that had ended kept their places", maxWrites-taken)
	}
	if _, err := n.Put(t.Context(), record); !errors.Is(err, ErrUnavailable) {
		t.Errorf("one write too many: got %v, want a refusal", err)
	}
	if _, err := n.Get(t.Context(), Query{Key: key}); err != nil {
		t.Errorf("a lookup meanwhile: %v", err)
	}
	n.intake.leave()
	if _, err := n.Put(t.Context(), record); err != nil {
		t.Errorf("a write once there was room: %v", err)
	}
}
