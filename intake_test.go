package waypost

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/waypost/waypost/records"
)

// fill enters writes until one is refused.
func fill(t *testing.T, in *intake, now time.Time) (leaves []func()) {
	t.Helper()
	for len(leaves) <= maxWrites {
		leave, err := in.enter(now)
		if errors.Is(err, ErrUnavailable) {
			return leaves
		}
		leaves = append(leaves, leave)
	}
	t.Fatal("no write was refused")
	return nil
}

func TestABurstOfWritesIsTakenAndALastingExcessRefused(t *testing.T) {
	var in intake
	now := time.Now()
	burst := fill(t, &in, now)
	if len(burst) != maxWrites {
		t.Fatalf("took %d writes of a burst, want %d", len(burst), maxWrites)
	}
	for _, leave := range burst[1:] {
		leave()
	}
	now = now.Add(writeLag)
	if behind := fill(t, &in, now); len(behind) != calmWrites-1 {
		t.Fatalf("took %d writes behind a late one, want %d", len(behind), calmWrites-1)
	}
	burst[0]()
	if again := fill(t, &in, now); len(again) != maxWrites-calmWrites+1 {
		t.Fatalf("took %d more writes after catching up, want %d", len(again), maxWrites-calmWrites+1)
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

	held := fill(t, &n.intake, time.Now())
	if len(held) != maxWrites {
		t.Errorf("%d writes that had ended kept their places", maxWrites-len(held))
	}
	if _, err := n.Put(t.Context(), record); !errors.Is(err, ErrUnavailable) {
		t.Errorf("one write too many: got %v, want a refusal", err)
	}
	if _, err := n.Get(t.Context(), Query{Key: key}); err != nil {
		t.Errorf("a lookup meanwhile: %v", err)
	}
	held[0]()
	if _, err := n.Put(t.Context(), record); err != nil {
		t.Errorf("a write once there was room: %v", err)
	}
}
