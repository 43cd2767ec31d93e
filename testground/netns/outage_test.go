//go:build netns

package netns

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

var (
	outage    = flag.Duration("outage", 0, "how long a cut or a stall lasts at least")
	coldStart = flag.Int("records", 2000, "how many records the nodes hold when all are killed")
)

// inventorySize is how many records an outage must not deny. Every other one has a single key.
const inventorySize = 300

func nameOf(device int) string { return fmt.Sprintf("host-%d.example.org", device) }

func nameKey(device int) records.Key {
	key, _ := records.NewKey(records.DNS, nameOf(device))
	return key
}

// newSites starts so many nodes in the west and the east, and gives them the inventory.
func newSites(t *testing.T, inWest, inEast int) (*world, fleet) {
	w := newWorld(t, 0)
	var f fleet
	flags := []string{"--dns", dnsPort}
	for i := range inWest + inEast {
		f = append(f, w.addHost(west+min(i/inWest, 1)).run(slices.Clone(flags)...))
		if i == 0 {
			flags = append(flags, f[0].joinFlags()...)
		}
	}
	f.awaitOneOverlay()
	f[0].load(inventorySize, func(i int) string {
		if i%2 == 0 {
			return fmt.Sprintf(`{"dns": %q}`, nameOf(i))
		}
		return fmt.Sprintf(`{"dns": %q, "ip": "172.16.%d.%d", "x-serial": "%d"}`, nameOf(i), i>>8, i&255, i)
	})
	f.awaitHealth(waypost.HealthOK)
	return w, f
}

// load imports count records with the given keys.
func (n *node) load(count int, keys func(int) string) {
	var lines strings.Builder
	for i := range count {
		fmt.Fprintf(&lines, `{"keys": %s}`+"\n", keys(i))
	}
	n.says(lines.String(), fmt.Sprint("imported ", count), "import", "-")
}

// awaitHealth waits until every node has a health, and misses exactly some others.
func (f fleet) awaitHealth(health string, missing ...*node) {
	t := f[0].t
	t.Helper()
	await(t, "every node to be "+health, func() error {
		return f.each(func(_ int, n *node) error {
			status, err := n.Status(t.Context())
			unnamed := slices.ContainsFunc(missing, func(m *node) bool { return !strings.Contains(strings.Join(status.Warnings, " "), m.id) })
			if err == nil && (status.Health != health || status.Unreachable != len(missing) || unnamed) {
				err = fmt.Errorf("it is %s: %q", status.Health, status.Warnings)
			}
			return err
		})
	})
}

// denyNone asks every node for every record, over HTTP and DNS at once, and for some with the
// command. It returns how many of the answers were "could not tell".
func (f fleet) denyNone(when string) int {
	t := f[0].t
	t.Helper()
	var unsure atomic.Int32
	const width = 30
	must(t, slices.Repeat(f, width).each(func(worker int, n *node) error {
		for i := worker / len(f); i < inventorySize; i += width {
			var rcode int
			var failed error
			var asking sync.WaitGroup
			asking.Go(func() { rcode, failed = n.host.resolve(nameOf(i)) })
			_, err := n.Get(t.Context(), waypost.Query{Key: nameKey(i)})
			asking.Wait()
			switch {
			case failed != nil:
				return failed
			case rcode == dns.RcodeNameError, errors.Is(err, errNotFound):
				return fmt.Errorf("%s, %s is denied: %s, %w", when, nameOf(i), dns.RcodeToString[rcode], err)
			case err == nil:
				continue
			}
			if unsure.Add(1)%10 == 1 {
				if code, said := n.exits("get", nameOf(i)); code != 0 && code != 3 {
					return fmt.Errorf("%s, get exits %d: %s", when, code, said)
				}
			}
		}
		return nil
	}))
	must(t, f.each(func(_ int, n *node) error {
		if code, said := n.exits("export"); code != 3 && strings.Count(said, "example.org") < inventorySize {
			return fmt.Errorf("%s, an export that lacks records exits %d", when, code)
		}
		return nil
	}))
	return int(unsure.Load())
}

// awaitFinalMisses waits until every node says "not found" of names that never existed.
func (f fleet) awaitFinalMisses() {
	t := f[0].t
	t.Helper()
	await(t, "true misses to be final", func() error {
		return f.each(func(_ int, n *node) error {
			for i := inventorySize; i < 2*inventorySize; i++ {
				if _, err := n.Get(t.Context(), waypost.Query{Key: nameKey(i)}); !errors.Is(err, errNotFound) {
					return fmt.Errorf("%s: %w", nameOf(i), err)
				}
			}
			if code, said := n.exits("get", nameOf(inventorySize)); code != 1 {
				return fmt.Errorf("exit %d: %s", code, said)
			}
			return nil
		})
	})
}

// last keeps checking until the outage has lasted as long as was asked for.
func last(began time.Time, check func()) {
	tick := time.NewTicker(10 * time.Second)
	defer tick.Stop()
	for check(); time.Since(began) < *outage; check() {
		<-tick.C
	}
}

// inBackground runs a wait beside the test, and says how long after a time it ended.
func inBackground(began time.Time, wait func()) (took func() time.Duration) {
	ended := make(chan time.Duration, 1)
	go func() {
		defer func() { ended <- since(began) }()
		wait()
	}()
	return func() time.Duration { return <-ended }
}

func TestCutLinkDeniesNothing(t *testing.T) {
	t.Parallel()
	for _, inEast := range []int{1, 3} {
		t.Run(fmt.Sprint(inEast, " cut off"), func(t *testing.T) {
			t.Parallel()
			w, f := newSites(t, 6-inEast, inEast)
			near, far := f[:6-inEast], f[6-inEast:]
			near[1].says("", "", "service", "advertise", "print", "192.0.2.1:631")
			w.partition()
			cut := time.Now()
			noticed := inBackground(cut, func() {
				near.awaitHealth(waypost.HealthDegraded, far...)
				far.awaitHealth(waypost.HealthDegraded, near...)
			})
			f.denyNone("at once")
			t.Logf("both sides named the missing after %s", noticed())
			last(cut, func() { f.denyNone("later") })
			await(t, "a search for a service on the other side to name its provider", func() error {
				code, said := far[0].exits("service", "find", "print")
				if code == 1 {
					t.Errorf("it is denied: %s", said)
				} else if code != 3 || !strings.Contains(said, near[1].id) {
					return fmt.Errorf("exit %d: %s", code, said)
				}
				return nil
			})
			far[0].kill()
			far[0].start("--dns", dnsPort)
			far[0].member()
			t.Logf("after %s and a restart, %d of %d lookups could not tell", since(cut), f.denyNone("after a restart"), len(f)*inventorySize)

			// One side has new versions, and has shown them.
			renewed := far.renew()
			w.heal()
			healed := time.Now()
			well := inBackground(healed, func() {
				f.awaitHealth(waypost.HealthOK)
				f.awaitFinalMisses()
			})
			stop := far.neverOlder(renewed)
			t.Logf("all were ok, and misses were final, %s after the heal", well())
			t.Logf("%d lookups meanwhile showed no older version as complete", stop())
			if unsure := f.denyNone("after the heal"); unsure > 0 {
				t.Errorf("%d lookups still cannot tell", unsure)
			}
		})
	}
}

// renew writes new versions of some records, and some new records, and has every node show them.
func (f fleet) renew() (keys []records.Key) {
	t := f[0].t
	t.Helper()
	for i := range 20 {
		keys = append(keys, nameKey(2*i), nameKey(-1-i))
	}
	must(t, slices.Repeat(f[:1], len(keys)).each(func(i int, n *node) error {
		_, err := n.Put(t.Context(), records.Record{Keys: keys[i : i+1], Attrs: map[string]string{"state": "new"}})
		return err
	}))
	must(t, f.each(func(_ int, n *node) (err error) {
		for i := 0; i < len(keys) && err == nil; i++ {
			_, err = n.Get(t.Context(), waypost.Query{Key: keys[i]})
		}
		return err
	}))
	return keys
}

// neverOlder looks the renewed keys up on every node until stop is called, which counts the lookups.
func (f fleet) neverOlder(keys []records.Key) (stop func() int) {
	t := f[0].t
	var asked atomic.Int32
	halt := paced(t, 2*len(f), 10*time.Millisecond, func(worker int) {
		n, key := f[worker%len(f)], keys[int(asked.Add(1))%len(keys)]
		answer, err := n.Get(t.Context(), waypost.Query{Key: key})
		if errors.Is(err, errNotFound) || err == nil && answer.Complete && answer.Records[0].Attrs["state"] != "new" {
			t.Errorf("%s gives %s for %s: %v", n, asJSON(answer), key, err)
		}
	})
	return func() int {
		halt()
		return int(asked.Load())
	}
}

// killHolders writes the record x-marker:0, and kills so many of the nodes that hold it.
func (f fleet) killHolders(count int) (dead, rest fleet) {
	t := f[0].t
	t.Helper()
	// A node that holds the record's only key has one more copy after it is written.
	copies := func() (all []int) {
		for _, n := range f {
			all = append(all, n.ready().Copies)
		}
		return all
	}
	before := copies()
	_, err := f[0].Put(t.Context(), records.Record{Keys: []records.Key{keyOf("x-marker", 0)}})
	must(t, err)
	for i, after := range copies() {
		if after > before[i] && len(dead) < count {
			dead = append(dead, f[i])
		} else {
			rest = append(rest, f[i])
		}
	}
	if len(dead) != count {
		t.Fatalf("%d nodes hold the record", len(dead))
	}
	for _, n := range dead {
		n.host.sh("ip link set eth0 down") // so that none of them can take over from another
	}
	for _, n := range dead {
		n.kill()
	}
	return dead, rest
}

func TestDeadReplicasDenyNothingUntilTheyAreForgotten(t *testing.T) {
	t.Parallel()
	_, f := newSites(t, 3, 3)
	dead, rest := f.killHolders(3)
	died := time.Now()
	noticed := inBackground(died, func() { rest.awaitHealth(waypost.HealthDegraded, dead...) })
	rest.denyNone("at once")
	t.Logf("the rest named the missing after %s", noticed())
	last(died, func() { rest.denyNone("later") })
	rest[0].kill()
	rest[0].start("--dns", dnsPort)
	rest[0].member()
	t.Logf("after %s and a restart, %d lookups could not tell", since(died), rest.denyNone("after a restart"))
	if code, said := rest[0].exits("get", "x-marker:0"); code != 3 || !strings.Contains(said, dead[0].id) {
		t.Errorf("the lost record: exit %d: %s", code, said)
	}

	forgot := time.Now()
	rest[1].says("", "forgot 3", "forget", dead[0].id, dead[1].id, dead[2].id)
	rest.awaitHealth(waypost.HealthOK)
	rest.awaitFinalMisses()
	t.Logf("all were ok, and misses were final, %s after forget", since(forgot))
}

func TestMissesStayFinalWhileAReplicaSurvives(t *testing.T) {
	t.Parallel()
	for count := 1; count <= 2; count++ {
		t.Run(fmt.Sprint(count, " dead"), func(t *testing.T) {
			t.Parallel()
			_, f := newSites(t, 3, 3)
			dead, rest := f.killHolders(count)
			died := time.Now()
			rest.awaitFinalMisses()
			t.Logf("misses were final %s after the deaths", since(died))
			rest.awaitHealth(waypost.HealthDegraded, dead...)
			rest.awaitFinalMisses()
			if unsure := rest.denyNone("with a replica left"); unsure > 0 {
				t.Errorf("%d lookups cannot tell", unsure)
			}
		})
	}
}

func TestWokenNodeShowsNothingOld(t *testing.T) {
	t.Parallel()
	_, f := newSites(t, 5, 1)
	sleeper := f[5]
	must(t, sleeper.process.Process.Signal(syscall.SIGSTOP))
	stalled := time.Now()
	renewed := f[:5].renew()
	stopOthers := f[:5].neverOlder(renewed)
	<-time.After(time.Until(stalled.Add(max(*outage, 10*time.Second)))) // the stall's length is the test's input
	must(t, sleeper.process.Process.Signal(syscall.SIGCONT))
	woke := time.Now()
	stop := f[5:].neverOlder(renewed)
	f[5:].denyNone("as it wakes")
	f.awaitHealth(waypost.HealthOK)
	f.awaitOneOverlay()
	t.Logf("after a stall of %s, all were ok in %s, and %d lookups showed nothing old", woke.Sub(stalled).Round(time.Second), since(woke), stop()+stopOthers())
}

func TestFullDiskFailsNoWrite(t *testing.T) {
	t.Parallel()
	w, f := newSites(t, 3, 0)
	h := w.addHost(west)
	full := h.newNode()
	disk, err := os.MkdirTemp("", "disk")
	must(t, err)
	t.Cleanup(func() { must(t, os.Remove(disk)) })
	h.sh("mount -t tmpfs -o size=24m tmpfs %s", disk)
	// The mount is the host's own, so the test reaches it through the host's root.
	full.data, full.client = disk, newClient(fmt.Sprintf("/proc/%d/root%s", h.pid, disk))
	full.start(append(f[0].joinFlags(), "--secret-file", keyFile)...)
	f = append(f, full)
	f.awaitOneOverlay()

	ballast := filepath.Join(disk, "ballast")
	h.sh("cat /dev/zero >%s 2>/dev/null || true", ballast)
	var slowest time.Duration
	for i, after := 0, 0; after < 100; i++ {
		began := time.Now()
		_, err := f[i%3].Put(t.Context(), records.Record{Keys: []records.Key{keyOf("x-large", i)}, Attrs: map[string]string{"notes": strings.Repeat("x", 16<<10)}})
		must(t, err)
		if slowest = max(slowest, time.Since(began)); full.ready().Health == waypost.HealthFailing {
			after++
		} else if i > 5000 {
			t.Fatal("the disk does not fill")
		}
	}
	t.Logf("no write failed, and the slowest took %s", slowest.Round(time.Millisecond))
	h.sh("rm %s", ballast)
	freed := time.Now()
	f.awaitHealth(waypost.HealthOK)
	f.awaitOneOverlay()
	t.Logf("it was a member again %s after there was room", since(freed))
}

func TestAllNodesKilledAtOnce(t *testing.T) {
	t.Parallel()
	_, f := newSites(t, 3, 0)
	f[0].load(*coldStart, func(i int) string {
		return fmt.Sprintf(`{"mac": "02:00:00:%02x:%02x:%02x", "ip": "10.%d.%d.%d", "dns": "device-%d.example.net"}`,
			i>>16, i>>8&255, i&255, 128+i>>16, i>>8&255, i&255, i)
	})
	for _, n := range f {
		must(t, n.process.Process.Kill())
	}
	for _, n := range f {
		n.kill()
	}
	began := time.Now()
	for _, n := range f {
		n.start("--dns", dnsPort)
	}
	for _, n := range f {
		n.member()
	}
	t.Logf("with %d records, all were ready after %s", *coldStart+inventorySize, since(began))
	f.awaitHealth(waypost.HealthOK)
	f.awaitFinalMisses()
	t.Logf("all were ok, and misses were final, after %s", since(began))
	if code, said := f[1].exits("export"); code != 0 || strings.Count(said, "\n") != *coldStart+inventorySize {
		t.Errorf("export exits %d with %d lines", code, strings.Count(said, "\n"))
	}
}
