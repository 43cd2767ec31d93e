package gateway

import (
	"strings"
	"testing"
)

func TestAnAddressWithNoHostIsLoopback(t *testing.T) {
	for text, want := range map[string]string{
		"8053": "127.0.0.1:8053", ":8053": "127.0.0.1:8053", "localhost:0": "127.0.0.1:0",
		"0.0.0.0:53": "0.0.0.0:53", "[::1]:80": "[::1]:80", "gate.example.org:80": "gate.example.org:80",
	} {
		if got, err := ParseAddress(text); err != nil || got.String() != want {
			t.Errorf("%s became %s (%v), want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "on", "127.0.0.1", "127.0.0.1:", "::1", ":65536", ":-1", "http://localhost:80"} {
		if got, err := ParseAddress(text); err == nil {
			t.Errorf("%q became %s", text, got)
		}
	}
}

func TestATakenPortIsNamed(t *testing.T) {
	first, err := Address{Host: "127.0.0.1"}.Listen()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = first.Close() }()
	taken, _ := ParseAddress(first.Addr().String())
	if _, err := taken.Listen(); err == nil || !strings.Contains(err.Error(), "cannot listen on "+taken.String()) {
		t.Errorf("got %v", err)
	}
}
