package waypost_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

func TestAClientWritesReadsAndSearchesButHoldsNothing(t *testing.T) {
	first := start(t, waypost.Config{Open: true})
	join := first.Status().Addrs
	start(t, waypost.Config{Open: true, Join: join})
	// Nothing listens at the address that the second announces.
	for reason, config := range map[string]waypost.Config{
		"told to be one": {Join: join, Client: true},
		"cannot dial it": {Join: join, Announce: []string{"/ip4/127.0.0.1/tcp/1"}},
	} {
		config.Open = true
		client := start(t, config)
		key, _ := records.ParseKey("x-client:" + client.Status().PeerID)
		if _, err := client.Put(t.Context(), records.Record{Keys: []records.Key{key}}); err != nil {
			t.Fatal(err)
		}
		if _, err := client.Get(t.Context(), waypost.Query{Key: key}); err != nil {
			t.Fatal(err)
		}
		var exported []records.Key
		complete, err := client.Search(t.Context(), everything, func(r records.Record) error {
			exported = append(exported, r.Keys...)
			return nil
		})
		if err != nil || !complete || !slices.Contains(exported, key) {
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
		config.Listen = loopback
		if _, err := waypost.New(config); !errors.Is(err, waypost.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
