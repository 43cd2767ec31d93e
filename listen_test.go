package waypost_test

import (
	"errors"
	"testing"

	"github.com/waypost/waypost"
)

func TestSlowListenerStallsNobodyAndIsToldWhatItMissed(t *testing.T) {
	const count = 40
	ctx, node := t.Context(), start(t, waypost.Config{})
	quick, err1 := node.Listen(ctx, "t")
	slow, err2 := node.Listen(ctx, "t")
	if err := errors.Join(err1, err2); err != nil {
		t.Fatal(err)
	}
	expect := func(l *waypost.Listener, i int) {
		t.Helper()
		m, err := l.Next(ctx)
		if err != nil || int(m.Data[0]) != i {
			t.Fatalf("message %d: %.1v, %v", i, m.Data[:min(len(m.Data), 1)], err)
		}
		m.Data[0] = 0xff // each listener has its own copy
	}
	data := make([]byte, 512<<10)
	for i := range count {
		data[0] = byte(i)
		if _, err := node.Broadcast(ctx, "t", data); err != nil {
			t.Fatal(err)
		}
		expect(quick, i)
	}

	_, err := slow.Next(ctx)
	missed, ok := errors.AsType[*waypost.MissedError](err)
	if !ok || missed.Count == 0 || missed.Count == count {
		t.Fatalf("the slow listener was told %v", err)
	}
	for i := missed.Count; i < count; i++ {
		expect(slow, i)
	}
	go slow.Close()
	if _, err := slow.Next(ctx); !errors.Is(err, waypost.ErrUnavailable) {
		t.Errorf("a closed listener says %v", err)
	}
}
