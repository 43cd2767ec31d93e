package sources

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
	"github.com/waypost/waypost/records/importer"
)

// fakeNetwork holds records as a network would, and can fail.
type fakeNetwork struct {
	mu      sync.Mutex
	records map[[3]string]records.Record
	writes  int
	// onWrite, if not nil, may refuse the nth write.
	onWrite func(n int) error
	// clockError is how far this machine's clock is ahead of the network's.
	clockError time.Duration
}

func (n *fakeNetwork) ClockError(context.Context) (time.Duration, error) { return n.clockError, nil }

func newNetwork() *fakeNetwork { return &fakeNetwork{records: map[[3]string]records.Record{}} }

func (n *fakeNetwork) PutAll(_ context.Context, produce func(func(records.Record) error) error) (stored int, err error) {
	err = produce(func(r records.Record) error {
		if n.writes++; n.onWrite != nil {
			if err := n.onWrite(n.writes); err != nil {
				return err
			}
		}
		r.Publisher = "us"
		n.records[[3]string{r.Scope, r.Source, r.ID}] = r
		stored++
		return nil
	})
	if errors.Is(err, waypost.ErrUnavailable) {
		return 0, err // A node that dies reports no count.
	}
	return stored, err
}

func (n *fakeNetwork) Remove(_ context.Context, s waypost.Selection) (waypost.Removal, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.records, [3]string{s.Scope, s.Source, s.ID})
	return waypost.Removal{Removed: 1}, nil
}

func (n *fakeNetwork) Search(_ context.Context, f waypost.Filter, visit func(records.Record) error) (complete bool, err error) {
	for _, r := range n.records {
		if f.AllScopes || r.Scope == f.Scope {
			err = errors.Join(err, visit(r))
		}
	}
	return true, err
}

func (n *fakeNetwork) want(t *testing.T, want string) {
	t.Helper()
	var got []string
	for _, r := range n.records {
		got = append(got, r.Values(records.IP)...)
	}
	if slices.Sort(got); strings.Join(got, " ") != want {
		t.Fatalf("the network has %q, want %q", got, want)
	}
}

func leases(hosts ...int) string {
	var text strings.Builder
	for _, i := range hosts {
		fmt.Fprintf(&text, "0 02:00:00:00:%02x:%02x 10.0.%d.%d * *\n", i>>8, i&255, i>>8, i&255)
	}
	return text.String()
}

func manyLeases(n int) File {
	hosts := make([]int, n)
	for i := range hosts {
		hosts[i] = i
	}
	return File{Path: StandardInput, Stdin: strings.NewReader(leases(hosts...))}
}

func TestImportThatLosesItsNodeBoundsWhatWasStored(t *testing.T) {
	network := newNetwork()
	network.onWrite = func(n int) error {
		if n > 1500 {
			return waypost.ErrUnavailable
		}
		return nil
	}
	r, err := manyLeases(3000).Into(t.Context(), network)
	if held := len(network.records); !errors.Is(err, waypost.ErrUnavailable) || r.Stored == 0 || r.Stored > held || r.Stored+r.Unsure < held {
		t.Errorf("%d stored and %d unsure of %d held, %v", r.Stored, r.Unsure, held, err)
	}
}

func TestInterruptedImportCountsExactly(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	network := newNetwork()
	network.onWrite = func(n int) error {
		if n == 700 {
			cancel()
		}
		return nil
	}
	if r, err := manyLeases(3000).Into(ctx, network); !errors.Is(err, ErrInterrupted) || r.Stored != 700 || r.Unsure != 0 {
		t.Errorf("%d stored, %d unsure, %v", r.Stored, r.Unsure, err)
	}
	silent, writer := io.Pipe()
	defer func() { _ = writer.Close() }()
	if _, err := (File{Path: StandardInput, Stdin: silent}).Into(ctx, network); !errors.Is(err, ErrInterrupted) {
		t.Errorf("on a silent pipe: %v", err)
	}
}

func TestAnyPathMakesAValidSourceOfItsOwn(t *testing.T) {
	sources := map[string]bool{}
	deep := "/" + strings.Repeat("é/", 1000)
	for _, path := range []string{"/a", "/a\n", "/a\xff", "/a\xfe", "/x" + deep, "/y" + deep, StandardInput} {
		source := File{Path: path, Node: "peer"}.source("csv")
		if err := (File{Path: StandardInput, Options: importer.Options{Source: source}}).Check(); err != nil || sources[source] {
			t.Errorf("%.20q gives %q, %v", path, source, err)
		}
		sources[source] = true
	}
}

// watched is a file under a follower whose clock the test turns.
type watched struct {
	*follower
	t        *testing.T
	now      time.Time
	failures []error
}

func watch(t *testing.T, network Network, path string, opts importer.Options) *watched {
	t.Helper()
	w := &watched{t: t, now: time.Now()}
	watcher := Watcher{network, "us", func(File, Result, bool) {}, func(err error) { w.failures = append(w.failures, err) }}
	var err error
	if w.follower, err = watcher.start(t.Context(), File{Path: path, Options: opts}, w.now); err != nil {
		t.Fatal(err)
	}
	return w
}

func (w *watched) pass(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); {
		w.now = w.now.Add(pollEvery)
		w.poll(w.t.Context(), w.now)
	}
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func leaseFile(t *testing.T, hosts ...int) string {
	return write(t, filepath.Join(t.TempDir(), "leases"), leases(hosts...))
}

func TestWatchFollowsAFileThatGrowsIsReplacedAndEmpties(t *testing.T) {
	network, path := newNetwork(), leaseFile(t, 1)
	w := watch(t, network, path, importer.Options{})
	write(t, path, leases(1, 2))
	w.pass(time.Second)
	network.want(t, "10.0.0.1 10.0.0.2")
	if err := os.Rename(write(t, path+".new", leases(2, 3)), path); err != nil {
		t.Fatal(err)
	}
	w.pass(2 * rereadEvery)
	network.want(t, "10.0.0.2 10.0.0.3")
	write(t, path, "")
	w.pass(time.Second)
	network.want(t, "")
	if network.writes != 3 || w.failures != nil {
		t.Errorf("%d writes for 3 records, and the failures %v", network.writes, w.failures)
	}
}

func TestWatchRemovesNothingForAFileThatIsHalfWrittenMissingOrBad(t *testing.T) {
	network, path := newNetwork(), leaseFile(t, 1, 2)
	w := watch(t, network, path, importer.Options{})
	w.pass(2 * retryAfter)
	write(t, path, leases(1))
	w.pass(pollEvery)
	network.want(t, "10.0.0.1 10.0.0.2")
	write(t, path, "nonsense\n")
	w.pass(3 * retryAfter)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	w.pass(3 * retryAfter)
	network.want(t, "10.0.0.1 10.0.0.2")
	if len(w.failures) != 2 {
		t.Errorf("each of two failures should be told once: %v", w.failures)
	}
}

func TestWatchKeepsUpWithAFileThatNeverRests(t *testing.T) {
	network, path := newNetwork(), leaseFile(t, 1)
	w := watch(t, network, path, importer.Options{})
	for i := range int(2*retryAfter/pollEvery) + 1 {
		write(t, path, leases(2)+strings.Repeat("\n", i+1))
		w.pass(pollEvery)
	}
	network.want(t, "10.0.0.2")
}

func TestWatchRemovesWhatLeftWhileItWasDownAndNothingElse(t *testing.T) {
	network, path := newNetwork(), leaseFile(t, 1, 2)
	watch(t, network, path, importer.Options{})
	watch(t, network, write(t, path, leases(3)), importer.Options{Scope: "other"})
	watch(t, network, leaseFile(t, 4), importer.Options{})
	watch(t, network, write(t, path, leases(1)), importer.Options{}).pass(time.Second)
	network.want(t, "10.0.0.1 10.0.0.3 10.0.0.4")
}

func TestWatchCatchesUpWhenTheNodeReturns(t *testing.T) {
	network, path := newNetwork(), leaseFile(t, 1)
	w := watch(t, network, path, importer.Options{})
	network.onWrite = func(int) error { return waypost.ErrUnavailable }
	write(t, path, leases(2, 3))
	w.pass(3 * retryAfter)
	network.onWrite = nil
	w.pass(2 * retryAfter)
	network.want(t, "10.0.0.2 10.0.0.3")
}

func TestWatchRenewsRecordsAtHalfTheirTTL(t *testing.T) {
	network := newNetwork()
	watch(t, network, leaseFile(t, 1), importer.Options{TTL: 10 * time.Second}).pass(16 * time.Second)
	if r := slices.Collect(maps.Values(network.records))[0]; network.writes != 4 || r.Expires.IsZero() {
		t.Errorf("%d writes, expiring %v", network.writes, r.Expires)
	}
}

func TestTTLCountsFromTheNetworksTime(t *testing.T) {
	network, opts := newNetwork(), importer.Options{TTL: time.Hour}
	check := func(how string) {
		t.Helper()
		ends := slices.Collect(maps.Values(network.records))[0].Expires
		if left := time.Until(ends) + network.clockError; (left - time.Hour).Abs() > 10*time.Minute {
			t.Errorf("%s, the record ends in %s", how, left)
		}
	}
	network.clockError = -3 * time.Hour
	path := leaseFile(t, 1)
	if _, err := (File{Path: path, Options: opts}).Into(t.Context(), network); err != nil {
		t.Fatal(err)
	}
	check("imported once")
	w := watch(t, network, path, opts)
	check("watched")
	network.clockError = 0
	w.pass(31 * time.Minute)
	check("after the clock was set")
}

func TestKeasCleanUpLosesNoLease(t *testing.T) {
	const header, first = "address,hwaddr,client_id,valid_lifetime,expire,state\n", "10.0.0.1,02:00:00:00:00:01,,60,99999999999,0\n"
	network, path := newNetwork(), write(t, filepath.Join(t.TempDir(), "kea-leases4.csv"), header+first)
	w := watch(t, network, path, importer.Options{})
	write(t, path+".2", header+first+"10.0.0.3,02:00:00:00:00:03,,60,99999999999,0\n")
	write(t, path, header+"10.0.0.2,02:00:00:00:00:02,,60,99999999999,0\n10.0.0.3,02:00:00:00:00:03,,0,99999999999,0\n")
	w.pass(time.Second)
	network.want(t, "10.0.0.1 10.0.0.2")
}
