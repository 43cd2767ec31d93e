//go:build netns

package netns

import (
	"bufio"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost/records"
)

var (
	mirrorRecords = flag.Int("mirror-records", 5000, "how many records a new mirror takes in")
	mirrorMember  = flag.Bool("mirror-member", false, "that mirror is a member, and so also takes over a range")
)

const (
	httpPort = "8080"
	// loadTimeout is for a million records.
	loadTimeout = 30 * time.Minute
)

// loadMany is load with no limit on its size.
func (n *node) loadMany(count int) {
	cmd := n.command("import", "-", "--format", "jsonl")
	in, err := cmd.StdinPipe()
	must(n.t, err)
	ended := background(n.t, cmd)
	lines := bufio.NewWriter(in)
	for i := range count {
		_, _ = fmt.Fprintf(lines, `{"keys": %s}`+"\n", keysOfDevice(i)) // Flush has the error
	}
	must(n.t, lines.Flush())
	must(n.t, in.Close())
	if <-ended; !cmd.ProcessState.Success() {
		n.t.Fatalf("the import ended with %s", cmd.ProcessState)
	}
}

// metric reads one of the node's metrics, or 0 while it has none.
func (n *node) metric(name string) (value float64) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
		return n.host.dial(network, address)
	}}}
	response, err := client.Get("http://127.0.0.1:" + httpPort + "/metrics")
	if err != nil {
		return 0
	}
	defer func() { _ = response.Body.Close() }()
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if text, ok := strings.CutPrefix(lines.Text(), name+" "); ok {
			value, _ = strconv.ParseFloat(text, 64)
		}
	}
	return value
}

// traffic returns the bytes that a host has sent and received, headers included.
func (h *host) traffic() int {
	var links []struct {
		Stats64 struct{ RX, TX struct{ Bytes int } }
	}
	out, err := h.command("ip", "-j", "-s", "link", "show", "eth0").Output()
	must(h.t, err)
	must(h.t, json.Unmarshal(out, &links))
	return links[0].Stats64.RX.Bytes + links[0].Stats64.TX.Bytes
}

// awaitFull waits until a mirror has so many records and is up to date, and returns its largest heap until then.
func (n *node) awaitFull(count int) (heap float64) {
	tick := time.NewTicker(250 * time.Millisecond)
	defer tick.Stop()
	for began := time.Now(); ; <-tick.C {
		heap = max(heap, n.metric("go_memstats_heap_inuse_bytes"))
		status, err := n.Status(n.t.Context())
		if m := status.Mirror; err == nil && m.Records == count && m.LagMS == 0 {
			return heap
		} else if time.Since(began) > loadTimeout {
			n.t.Fatalf("the mirror is %+v: %v", m, err)
		}
	}
}

// The times are only logged. With -mirror-records they are a benchmark, for an idle machine.
func TestMirrorThatWasAwayMovesLittleMoreThanTheChanges(t *testing.T) {
	t.Parallel()
	w := newWorld(t, siteDelay)
	home := w.addHost(west).run("--mirror")
	flags := append(home.joinFlags(), "--mirror", "--http", httpPort, fmt.Sprint("--client=", !*mirrorMember))
	home.loadMany(*mirrorRecords)
	home.awaitFull(*mirrorRecords)

	began := time.Now()
	mirror := w.addHost(east).run(flags...)
	heap := mirror.awaitFull(*mirrorRecords)
	t.Logf("a new mirror took in %d records in %s, with at most %.0f MiB of heap", *mirrorRecords, since(began), heap/(1<<20))
	mirror.ready()
	mirror.stop()
	if info, err := os.Stat(mirror.dir + "/mirror/tables"); err == nil {
		t.Logf("it takes %d bytes of disk for each", info.Size()/int64(*mirrorRecords))
	}

	// Half of the changes are new records, and the rest are edits from all over the inventory.
	const changes = 100
	source := fleet{home}.sourceOf(0)
	for i := range changes {
		device := *mirrorRecords + i/2
		if i%2 == 0 {
			device = i * (*mirrorRecords / changes)
		}
		_, err := home.Put(t.Context(), records.Record{Source: source, Keys: []records.Key{mustKey(macOf(device))}, Attrs: map[string]string{"room": "1"}})
		must(t, err)
	}
	before, began := mirror.host.traffic(), time.Now()
	mirror.start(flags...)
	await(t, "the node to open its folder", func() error {
		_, err := mirror.Status(t.Context())
		return err
	})
	t.Logf("it answered %s after its start", since(began))
	mirror.awaitFull(*mirrorRecords + changes/2)
	await(t, "the history's gap to be filled", func() error {
		history, err := mirror.History(t.Context(), mustKey(macOf(0)))
		if err == nil && (!history.Complete || len(history.Periods) != 2) {
			err = fmt.Errorf("the history is %s", asJSON(history))
		}
		return err
	})
	moved := mirror.host.traffic() - before
	t.Logf("after %d changes it caught up in %s, and moved %d KiB", changes, since(began), moved>>10)
	if moved >= 1<<20 && !*mirrorMember {
		t.Errorf("it moved %d bytes", moved)
	}
}

var ackWrites = flag.Int("ack-writes", 0, "compare so many acknowledgements with mirrors and without")

// This is only a benchmark. Two networks take writes in turn, so that both meet the same machine.
func TestAcknowledgementsWithMirrorsAndWithout(t *testing.T) {
	if *ackWrites == 0 {
		t.Skip("give -ack-writes")
	}
	var took [2][]time.Duration
	var networks [2]fleet
	for i := range networks {
		_, networks[i] = threeSites(t, fmt.Sprint("--mirror=", i == 1))
	}
	for device := range *ackWrites {
		for i, f := range networks {
			began := time.Now()
			_, err := f[device%len(f)].Put(t.Context(), records.Record{Keys: []records.Key{mustKey(macOf(device)), mustKey(ipOf(device)), nameKey(device)}})
			must(t, err)
			took[i] = append(took[i], time.Since(began))
		}
	}
	for _, percent := range []int{50, 99} {
		at := func(i int) time.Duration { return slices.Sorted(slices.Values(took[i]))[*ackWrites*percent/100] }
		t.Logf("percentile %d: %s without mirrors and %s with, a ratio of %.2f", percent, at(0), at(1), at(1).Seconds()/at(0).Seconds())
	}
}
