//go:build netns

package netns

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

var (
	siteRecords = flag.Int("site-records", 300, "how many records three sites hold when they are cut apart")
	roundTrip   = flag.Duration("round-trip", 52*time.Millisecond, "between any two of three sites, in steps of 4ms")
)

var siteNames = map[int]string{west: "west", east: "east", north: "north"}

// threeSites starts three nodes in the west, two in the east and one in the north.
func threeSites(t *testing.T, flags ...string) (*world, fleet) {
	w := worldOf(t, *roundTrip/4, *roundTrip/4, *roundTrip/4)
	var f fleet
	for _, site := range []int{west, west, west, east, east, north} {
		f = append(f, w.addHost(site).run(slices.Concat(flags, []string{"--dns", dnsPort, "--site", siteNames[site]})...))
		if len(f) == 1 {
			flags = append(f[0].joinFlags(), flags...)
		}
	}
	f.awaitOneOverlay()
	await(t, "every node to know every site", func() error {
		return f.each(func(_ int, n *node) error {
			list, err := n.Members(t.Context())
			if err == nil && len(list.Members) != len(f) {
				err = fmt.Errorf("it lists %d members", len(list.Members))
			}
			return err
		})
	})
	f.awaitHealth(waypost.HealthOK)
	return w, f
}

func (f fleet) at(site int) fleet {
	return slices.DeleteFunc(slices.Clone(f), func(n *node) bool { return n.host.site != site })
}

func mustKey(text string) records.Key {
	key, err := records.ParseKey(text)
	if err != nil {
		panic(err)
	}
	return key
}

func macOf(i int) string { return fmt.Sprintf("02:00:00:%02x:%02x:%02x", i>>16, i>>8&255, i&255) }
func ipOf(i int) string  { return fmt.Sprintf("10.%d.%d.%d", 128+i>>16, i>>8&255, i&255) }

func keysOfDevice(i int) string {
	return fmt.Sprintf(`{"mac": %q, "ip": %q, "dns": %q}`, macOf(i), ipOf(i), nameOf(i))
}

// awaitMirrors waits until every mirror has so many records, and is up to date.
func (f fleet) awaitMirrors(count int) {
	t := f[0].t
	t.Helper()
	await(t, fmt.Sprint("every mirror to have ", count), func() error {
		return f.each(func(_ int, n *node) error {
			status, err := n.Status(t.Context())
			if m := status.Mirror; err == nil && (m == nil || m.Records != count || m.LagMS != 0) {
				err = fmt.Errorf("its mirror is %+v", m)
			}
			return err
		})
	})
}

// resolveAll asks every node's DNS for each device's address, its name, and a type that it lacks.
// It returns the longest that an answer took.
func (f fleet) resolveAll(count int) (slowest time.Duration, _ error) {
	const width = 4
	var mu sync.Mutex
	err := slices.Repeat(f, width).each(func(worker int, n *node) error {
		conn, err := n.host.dialDNS()
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close() }()
		for i := worker / len(f); i < count; i += width {
			reverse, _ := dns.ReverseAddr(ipOf(i))
			for _, q := range []struct {
				name, want string
				kind       uint16
			}{{nameOf(i) + ".", ipOf(i), dns.TypeA}, {reverse, nameOf(i), dns.TypePTR}, {nameOf(i) + ".", "", dns.TypeAAAA}} {
				began := time.Now()
				reply, err := conn.ask(q.name, q.kind)
				if err != nil || reply.Rcode != dns.RcodeSuccess || !strings.Contains(fmt.Sprint(reply.Answer), q.want) {
					return cmp.Or(err, fmt.Errorf("DNS gives %v", reply))
				}
				mu.Lock()
				slowest = max(slowest, time.Since(began))
				mu.Unlock()
			}
		}
		return nil
	})
	return slowest, err
}

// getAll asks every node for each device by each of its keys.
func (f fleet) getAll(count int) error {
	const width = 8
	return slices.Repeat(f, width).each(func(worker int, n *node) error {
		for i := worker / len(f); i < count; i += width {
			for _, key := range []string{macOf(i), ipOf(i), nameOf(i)} {
				answer, err := n.Get(n.t.Context(), waypost.Query{Key: mustKey(key)})
				if err != nil || len(answer.Records) != 1 || answer.Records[0].ID != "mac:"+macOf(i) {
					return cmp.Or(err, fmt.Errorf("%s gives %s", key, asJSON(answer)))
				}
			}
		}
		return nil
	})
}

// answerAll has every node answer for every device, over DNS and HTTP at once.
func (f fleet) answerAll(when string) {
	t := f[0].t
	t.Helper()
	began := time.Now()
	var asking sync.WaitGroup
	var failed error
	asking.Go(func() { failed = f.getAll(*siteRecords) })
	slowest, err := f.resolveAll(*siteRecords)
	asking.Wait()
	must(t, errors.Join(err, failed))
	t.Logf("%s, every node found all %d by every key in %s, and the slowest DNS answer took %s", when, *siteRecords, since(began), slowest.Round(time.Millisecond))
}

// awaitOwnServices waits until every node finds its own site's provider of a service that all sites have.
func (f fleet) awaitOwnServices() {
	t := f[0].t
	await(t, "each site's own service", func() error {
		return f.each(func(_ int, n *node) error {
			found, err := n.FindService(t.Context(), "print", 0)
			if err == nil && found.Providers[0].PeerID != f.at(n.host.site)[0].id {
				err = fmt.Errorf("it finds %s", asJSON(found))
			}
			return err
		})
	})
}

func TestEverySiteGoesOnAloneAndKeepsTheEditThatLoses(t *testing.T) {
	t.Parallel()
	w, f := threeSites(t)
	for site := range siteNames {
		f.at(site)[0].says("", "", "service", "advertise", "print", fmt.Sprintf("192.0.2.%d:631", site))
	}
	f[0].load(*siteRecords, keysOfDevice)
	f.awaitMirrors(*siteRecords)

	w.partition()
	services := inBackground(time.Now(), f.awaitOwnServices)
	f.answerAll("from the cut on")
	t.Logf("all found their own site's service after %s", services())

	shared := records.Record{Source: f.sourceOf(0), Keys: []records.Key{mustKey(macOf(0)), mustKey(ipOf(0)), mustKey(nameOf(0))}}
	put := func(site int, room string) {
		shared.Attrs = map[string]string{"room": room}
		_, err := f.at(site)[0].Put(t.Context(), shared)
		must(t, err)
	}
	put(east, "draft")
	put(east, "east")
	var log writeLog
	log.fill(f, 5)

	for _, n := range f {
		n.kill()
	}
	restarted := time.Now()
	for _, n := range f {
		n.start("--dns", dnsPort)
	}
	await(t, "the nodes to open their ports", func() error {
		return f.each(func(_ int, n *node) error {
			_, err := n.Status(t.Context()) // the DNS port is opened first
			return err
		})
	})
	services = inBackground(restarted, f.awaitOwnServices)
	f.answerAll("from a restart of all on")
	t.Logf("all found their own site's service %s after the restart", services())
	put(west, "west")
	log.fill(f, 5)
	f[5].says("", nameOf(*siteRecords-1), "search", "*.example.org")

	w.heal()
	healed := time.Now()
	f.awaitMirrors(*siteRecords + len(log.acknowledged()))
	t.Logf("every mirror had every site's writes %s after the heal", since(healed))
	await(t, "every mirror to have the edits", func() error {
		return f.each(func(_ int, n *node) error { return n.hasEdits(shared.Keys[1], "draft", "east", "west") })
	})
	t.Logf("every mirror listed the conflict, and had all edits in its history, after %s", since(healed))
	await(t, "every write to be found", func() error { return log.findAll(f) })
}

func (f fleet) sourceOf(device int) string {
	answer, err := f[0].Get(f[0].t.Context(), waypost.Query{Key: mustKey(macOf(device))})
	must(f[0].t, err)
	return answer.Records[0].Source
}

// hasEdits checks that a key's history has some rooms after its first entry, and that the last two
// are the network's only conflict.
func (n *node) hasEdits(key records.Key, rooms ...string) error {
	history, err := n.History(n.t.Context(), key)
	list, failed := n.Conflicts(n.t.Context())
	if err = errors.Join(err, failed); err != nil {
		return err
	}
	var had []string
	for _, p := range history.Periods[1:] {
		had = append(had, p.Record.Attrs["room"])
	}
	if c := list.Conflicts; !slices.Equal(had, rooms) || len(c) != 1 || c[0].Kind != waypost.ConflictEdit || len(c[0].Records) != 2 ||
		c[0].Records[0].Attrs["room"] != rooms[len(rooms)-1] || c[0].Records[1].Attrs["room"] != rooms[len(rooms)-2] {
		return fmt.Errorf("the history has %q, and the conflicts are %s", had, asJSON(list))
	}
	return nil
}

func TestDestroyedSiteLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	for site, name := range siteNames {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, f := threeSites(t, "--mirror=false")
			var mu sync.Mutex
			var acknowledged []int
			tried := 0
			count := func() int {
				mu.Lock()
				defer mu.Unlock()
				return len(acknowledged)
			}
			// Each record has one key, so only its replicas back it up.
			stop := paced(t, 4*len(f), 50*time.Millisecond, func(worker int) {
				mu.Lock()
				tried++
				device := tried
				mu.Unlock()
				if _, err := f[worker%len(f)].Put(t.Context(), records.Record{Keys: []records.Key{nameKey(device)}}); err == nil {
					mu.Lock()
					acknowledged = append(acknowledged, device)
					mu.Unlock()
				}
			})
			awaitWrites := func(more int) {
				want := count() + more
				await(t, "writes", func() error {
					if count() < want {
						return fmt.Errorf("%d are acknowledged", count())
					}
					return nil
				})
			}
			awaitWrites(500)
			dead := f.at(site)
			for _, n := range dead {
				must(t, n.process.Process.Signal(syscall.SIGSTOP)) // so that none of them outlives another
			}
			for _, n := range dead {
				n.host.sh("ip link set eth0 down")
				n.kill()
			}
			before := count()
			awaitWrites(200)
			stop()
			rest := slices.DeleteFunc(slices.Clone(f), func(n *node) bool { return n.host.site == site })
			rest.awaitHealth(waypost.HealthDegraded, dead...)
			must(t, slices.Repeat(rest, 8).each(func(worker int, n *node) (err error) {
				for i := worker; i < len(acknowledged) && err == nil; i += 8 * len(rest) {
					_, err = n.Get(t.Context(), waypost.Query{Key: nameKey(acknowledged[i])})
				}
				return err
			}))
			t.Logf("all %d acknowledged writes are found, %d of them from before the site was lost", len(acknowledged), before)
		})
	}
}
