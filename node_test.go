package waypost_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

var (
	loopback   = []string{"/ip4/127.0.0.1/tcp/0"}
	everything = waypost.Filter{Pattern: "*", AllScopes: true}
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start returns a node on loopback that is ready.
func start(t testing.TB, config waypost.Config) *waypost.Node {
	t.Helper()
	config.Listen = loopback
	node, err := waypost.New(config)
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must(t, node.WaitReady(ctx))
	return node
}

func keyOf(text string) records.Key {
	key, err := records.ParseKey(text)
	if err != nil {
		panic(err)
	}
	return key
}

func recordOf(source string, keys ...string) records.Record {
	record := records.Record{Source: source}
	for _, text := range keys {
		record.Keys = append(record.Keys, keyOf(text))
	}
	return record
}

func store(t testing.TB, node *waypost.Node, source string, keys ...string) {
	t.Helper()
	_, err := node.Put(t.Context(), recordOf(source, keys...))
	must(t, err)
}

func wantValues(t *testing.T, node *waypost.Node, key string, as records.Type, want ...string) waypost.Answer {
	t.Helper()
	answer, err := node.Get(t.Context(), waypost.Query{Key: keyOf(key), As: as})
	slices.Sort(answer.Values)
	if !slices.Equal(answer.Values, want) || errors.Is(err, waypost.ErrNotFound) != (len(want) == 0) {
		t.Fatalf("%s as %s: got %q (%v), want %q", key, as, answer.Values, err, want)
	}
	return answer
}

func wantKind(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an error that is %q and says %q", err, kind, words)
	}
}

func TestTranslationFollowsOneStepAndNoMore(t *testing.T) {
	node := start(t, waypost.Config{})
	store(t, node, "arp", "02:00:00:00:00:01", "192.0.2.1")
	store(t, node, "hosts", "192.0.2.1", "a.example.org")
	store(t, node, "assets", "a.example.org", "x-serial:AB12")
	if got := wantValues(t, node, "02:00:00:00:00:01", records.DNS, "a.example.org").Followed; !slices.Equal(got, []records.Key{keyOf("192.0.2.1")}) {
		t.Errorf("followed %v", got)
	}
	if got := wantValues(t, node, "192.0.2.1", records.DNS, "a.example.org").Followed; got != nil {
		t.Errorf("followed %v for a value that was there", got)
	}
	wantValues(t, node, "02:00:00:00:00:01", "x-serial")
}

func TestTeamsRecordsCannotBeChangedByOthersAndTrustHidesTheirs(t *testing.T) {
	secret := waypost.NewSecret()
	team := start(t, waypost.Config{Secret: secret, PublisherSecret: waypost.NewSecret()})
	status := team.Status()
	other := start(t, waypost.Config{Secret: secret, Join: status.Addrs})
	careful := start(t, waypost.Config{Secret: secret, Join: status.Addrs, Trust: []string{status.Publisher}})
	store(t, team, "", "gate.example.org", "192.0.2.1")

	_, err := other.Remove(t.Context(), waypost.Selection{Key: keyOf("gate.example.org")})
	wantKind(t, err, waypost.ErrInvalid, status.Publisher)
	store(t, other, "", "gate.example.org", "192.0.2.66")
	wantValues(t, other, "gate.example.org", records.IP, "192.0.2.1", "192.0.2.66")
	wantValues(t, careful, "gate.example.org", records.IP, "192.0.2.1")
	wantValues(t, careful, "192.0.2.66", records.DNS)
}

func TestInAnOpenNetworkEachNodeIsItsOwnPublisher(t *testing.T) {
	dir := t.TempDir()
	first := start(t, waypost.Config{Open: true, DataDir: dir})
	status := start(t, waypost.Config{Open: true, Join: first.Status().Addrs}).Status()
	if status.Publisher != status.PeerID {
		t.Errorf("%s publishes as %s", status.PeerID, status.Publisher)
	}
	if _, err := os.Stat(filepath.Join(dir, "network.key")); err == nil {
		t.Error("an open network wrote a key")
	}
}

func TestSecretSurvivesAnEditor(t *testing.T) {
	secret := waypost.NewSecret()
	first := start(t, waypost.Config{Secret: secret})
	start(t, waypost.Config{Secret: []byte("\ufeff" + strings.TrimSpace(string(secret)) + "\r\n"), Join: first.Status().Addrs})
}

func TestFolderRefusesAnotherNetworkAndANewerFormat(t *testing.T) {
	dir := t.TempDir()
	must(t, start(t, waypost.Config{DataDir: dir, Overlay: "chord"}).Close())
	for words, config := range map[string]waypost.Config{
		"another network": {Secret: waypost.NewSecret()},
		"private network": {Open: true},
		"overlay chord":   {Overlay: "can"},
	} {
		config.DataDir = dir
		_, err := waypost.New(config)
		wantKind(t, err, waypost.ErrInvalid, words)
	}
	must(t, os.WriteFile(filepath.Join(dir, "node.json"), []byte(`{"format": 2, "peers": {}}`), 0o600))
	_, err := waypost.New(waypost.Config{DataDir: dir, Listen: loopback})
	wantKind(t, err, waypost.ErrUnavailable, "newer waypost")
}

func TestRememberedPortThatIsTakenIsReplaced(t *testing.T) {
	config := waypost.Config{DataDir: t.TempDir()}
	node := start(t, config)
	old := node.Status().Addrs[0]
	must(t, node.Close())
	if squatter, err := net.Listen("tcp", "127.0.0.1:"+strings.Split(old, "/")[4]); err == nil {
		defer func() { _ = squatter.Close() }()
	}
	if addrs := start(t, config).Status().Addrs; len(addrs) != 1 || addrs[0] == old {
		t.Errorf("the node listens on %q, and had %s", addrs, old)
	}
}

func TestPutAllKeepsTheLaterOfTwoAndSearchGivesEachOnce(t *testing.T) {
	const devices = 300
	secret := waypost.NewSecret()
	node := start(t, waypost.Config{Secret: secret})
	other := start(t, waypost.Config{Secret: secret, Join: node.Status().Addrs})
	stopped := errors.New("the input ended early")
	stored, err := node.PutAll(t.Context(), func(put func(records.Record) error) error {
		for i := range 2 * devices {
			must(t, put(recordOf("", fmt.Sprintf("h%d.example.org", i/2), fmt.Sprintf("x-turn:%d", i%2))))
		}
		return stopped
	})
	if stored != 2*devices || !errors.Is(err, stopped) {
		t.Fatalf("stored %d: %v", stored, err)
	}
	seen := map[string]bool{}
	complete, err := other.Search(t.Context(), everything, func(r records.Record) error {
		if seen[r.ID] || r.Values("x-turn")[0] != "1" {
			t.Errorf("got %+v, having seen it: %t", r, seen[r.ID])
		}
		seen[r.ID] = true
		return nil
	})
	if err != nil || !complete || len(seen) != devices {
		t.Errorf("found %d of %d, complete %t: %v", len(seen), devices, complete, err)
	}
	if _, err := other.Search(t.Context(), everything, func(records.Record) error { return stopped }); !errors.Is(err, stopped) {
		t.Errorf("a search that was stopped gave %v", err)
	}
}

func TestCloseEndsRequestsAndLeavesNoGoroutine(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	secret := waypost.NewSecret()
	node := start(t, waypost.Config{DataDir: t.TempDir(), Secret: secret})
	store(t, node, "", "192.0.2.1")
	_, _ = node.Search(t.Context(), everything, func(records.Record) error { return node.Close() })
	_, err := node.Get(t.Context(), waypost.Query{Key: keyOf("192.0.2.1")})
	wantKind(t, err, waypost.ErrUnavailable, "closed")

	lonely, err := waypost.New(waypost.Config{Listen: loopback, Secret: secret, Join: node.Status().Addrs})
	must(t, err)
	waited := make(chan error)
	go func() { waited <- lonely.WaitReady(t.Context()) }()
	must(t, lonely.Close())
	wantKind(t, <-waited, waypost.ErrUnavailable, "closed")
}
