package waypost_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

// startOnLoopback returns a ready node of an open network.
func startOnLoopback(t *testing.T, config waypost.Config) *waypost.Node {
	t.Helper()
	config.Open, config.Listen = true, []string{"/ip4/127.0.0.1/tcp/0"}
	node, err := waypost.New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Close() })
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := node.WaitReady(ctx); err != nil {
		t.Fatal(err)
	}
	return node
}

func TestAClientWritesReadsAndSearchesButHoldsNothing(t *testing.T) {
	first := startOnLoopback(t, waypost.Config{})
	join := first.Status().Addrs
	startOnLoopback(t, waypost.Config{Join: join})
	// Nothing listens at the address that the second announces.
	for reason, config := range map[string]waypost.Config{
		"told to be one": {Join: join, Client: true},
		"cannot dial it": {Join: join, Announce: []string{"/ip4/127.0.0.1/tcp/1"}},
	} {
		client := startOnLoopback(t, config)
		key, _ := records.ParseKey("x-client:" + client.Status().PeerID)
		if _, err := client.Put(t.Context(), records.Record{Keys: []records.Key{key}}); err != nil {
			t.Fatal(err)
		}
		if _, err := client.Get(t.Context(), waypost.Query{Key: key}); err != nil {
			t.Fatal(err)
		}
		var exported []records.Key
		err := client.Export(t.Context(), func(r records.Record) error {
			exported = append(exported, r.Keys...)
			return nil
		})
		if err != nil || !slices.Contains(exported, key) {
			t.Fatalf("exported %v, error %v", exported, err)
		}
		if s := client.Status(); !s.Client || !strings.Contains(s.ClientReason, reason) || s.Copies != 0 || len(s.Addrs) != 0 {
			t.Errorf("%+v", s)
		}
	}
	if peers := first.Status().Peers; peers != 1 {
		t.Errorf("a member has %d peers in its table, where one other member exists", peers)
	}
}

func TestSettingsThatCannotReachANetworkAreRefused(t *testing.T) {
	for want, config := range map[string]waypost.Config{
		"not both":         {Client: true, Announce: []string{"/ip4/127.0.0.1/tcp/1"}},
		"every interface":  {Announce: []string{"/ip4/0.0.0.0/tcp/1"}},
		"only on loopback": {MDNS: true},
		"network's key":    {Join: []string{"/dnsaddr/example.test"}},
	} {
		config.Listen = []string{"/ip4/127.0.0.1/tcp/0"}
		if _, err := waypost.New(config); !errors.Is(err, waypost.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
