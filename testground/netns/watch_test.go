//go:build netns

package netns

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records"
)

var renewals = flag.Int("renewals", 20, "how often a lease is renewed")

// watcher is a running `waypost watch`.
type watcher struct {
	t       *testing.T
	changes chan waypost.Change
	stop    func()
}

func (n *node) watch(flags ...string) watcher {
	n.t.Helper()
	cmd := n.command(append([]string{"watch", "--json"}, flags...)...)
	out, err := cmd.StdoutPipe()
	must(n.t, err)
	notes, err := cmd.StderrPipe()
	must(n.t, err)
	ended := background(n.t, cmd)
	if said, _ := bufio.NewReader(notes).ReadString('\n'); said != "watching\n" {
		n.t.Fatalf("watch says %q", said)
	}
	w := watcher{n.t, make(chan waypost.Change, 4096), func() { _ = cmd.Process.Kill(); <-ended }}
	go func() {
		for lines, c := json.NewDecoder(out), (waypost.Change{}); lines.Decode(&c) == nil; c = (waypost.Change{}) {
			w.changes <- c
		}
	}()
	return w
}

func (w watcher) next() waypost.Change {
	w.t.Helper()
	select {
	case c := <-w.changes:
		return c
	case <-time.After(waitTimeout):
		w.t.Fatal("the watcher is told nothing")
		return waypost.Change{}
	}
}

func TestWatcherAtAnotherSiteMissesNothing(t *testing.T) {
	t.Parallel()
	w, f := threeSites(t)
	plain := w.addHost(east).run(append(f[0].joinFlags(), "--site", "east", "--mirror=false")...)
	plain.member()
	put := func(i int) {
		_, err := f[0].Put(t.Context(), records.Record{Keys: []records.Key{mustKey(macOf(i)), mustKey(ipOf(i)), nameKey(i)}})
		must(t, err)
	}
	watchers := []watcher{f[5].watch(), plain.watch()}
	var last waypost.Change
	var took []time.Duration
	const live = 20
	for i := range live {
		began := time.Now()
		put(i)
		for _, w := range watchers {
			if last = w.next(); last.Event != waypost.EventAdded || last.Record.ID != "mac:"+macOf(i) || last.Writer != f[0].id {
				t.Fatalf("write %d gives %s", i, asJSON(last))
			}
		}
		took = append(took, time.Since(began).Round(time.Millisecond))
	}
	slices.Sort(took)
	t.Logf("from the start of a write, both watchers had it after %s at the median, and %s at most", took[live/2], took[live-1])

	// Some changes are made while it is away, and some while its site is cut off too.
	watchers[0].stop()
	put(live)
	w.partition()
	put(live + 1)
	f[0].says("", "removed 1", "rm", macOf(0))
	w.heal()
	again := f[5].watch("--since", last.Time.Format(time.RFC3339Nano))
	for due := []string{"added mac:" + macOf(live), "added mac:" + macOf(live+1), "removed mac:" + macOf(0)}; len(due) > 0; {
		c := again.next()
		due = slices.DeleteFunc(due, func(change string) bool { return change == c.Event+" "+c.Record.ID })
	}
}

func TestAddressPassesThroughThreeDevices(t *testing.T) {
	t.Parallel()
	_, f := threeSites(t)
	address := mustKey(ipOf(0))
	var times []time.Time
	for i, n := range []*node{f[0], f[3], f[5]} {
		if i > 0 {
			n.says("", "removed 1", "rm", ipOf(0))
		}
		n.says("", "stored", "put", macOf(i), ipOf(0), "--ttl", "1h")
		times = append(times, time.Now())
	}
	lease := records.Record{Keys: []records.Key{mustKey(macOf(2)), address}}
	for range *renewals {
		lease.Expires = time.Now().Add(time.Hour)
		_, err := f[1].Put(t.Context(), lease)
		must(t, err)
	}
	await(t, "the last renewal to be in every mirror", func() error {
		return f.each(func(_ int, n *node) error {
			history, err := n.History(t.Context(), address)
			if p := history.Periods; err == nil && (len(p) != 3 || p[2].Record.Expires.UnixMilli() != lease.Expires.UnixMilli()) {
				err = fmt.Errorf("the history is %s", asJSON(history))
			}
			return err
		})
	})
	for _, n := range f {
		history, err := n.History(t.Context(), address)
		must(t, err)
		for i, p := range history.Periods {
			if p.Record.ID != "mac:"+macOf(i) || p.Writer != f[[]int{0, 3, 5}[i]].id || p.From.After(times[i]) || (p.Until == nil) != (i == 2) || i < 2 && p.Until.Before(times[i]) {
				t.Errorf("entry %d on %s is %s", i, n, asJSON(p))
			}
			n.says("", macOf(i), "get", ipOf(0), "--as", "mac", "--at", times[i].Format(time.RFC3339Nano))
		}
	}
	t.Logf("%d renewals added no entry", *renewals)
}
