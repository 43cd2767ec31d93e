package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/protocols/broadcast"
)

func (p *process) listen(args ...string) *process {
	p.tb.Helper()
	listener := spawn(p.tb, p.dir, append([]string{"listen"}, args...)...)
	listener.awaitOutput("listening\n")
	return listener
}

// heard reads the lines that `listen --json` has printed.
func heard(e ending) (lines []api.Heard) {
	e.tb.Helper()
	for line := range strings.Lines(strings.TrimPrefix(e.stderr, "listening\n")) {
		var h api.Heard
		if err := json.Unmarshal([]byte(line), &h); err != nil {
			e.tb.Fatalf("%v in %.200q", err, line)
		}
		lines = append(lines, h)
	}
	return lines
}

// awaitMembers waits until every node lists just these nodes, and says how long
// that took after a change.
func awaitMembers(t *testing.T, nodes []*process, change string, since time.Time) {
	t.Helper()
	const promised = 30 * time.Second
	var want []string
	for _, node := range nodes {
		want = append(want, node.status().PeerID)
	}
	slices.Sort(want)
	for _, node := range nodes {
		eventually(t, "every node lists all, and no others", func() bool {
			var got []string
			for _, m := range printed[api.MemberList](node.do("members", "--json")).Members {
				got = append(got, m.PeerID)
			}
			slices.Sort(got)
			return slices.Equal(got, want)
		})
	}
	took := time.Since(since).Round(100 * time.Millisecond)
	if t.Logf("every node knew of %s after %s", change, took); took > promised {
		t.Errorf("that is past the %s promised", promised)
	}
}

// hearEachOnce has all nodes send at once, and checks what a listener on each prints.
func hearEachOnce(t *testing.T, nodes []*process, count int) {
	t.Helper()
	var listeners []*process
	for _, node := range nodes {
		listeners = append(listeners, node.listen("news", "--json", "--count", strconv.Itoa(count+1)))
	}
	sent := make([]ending, count+1)
	send := func(i int) { sent[i] = nodes[i%len(nodes)].do("broadcast", "news", strconv.Itoa(i), "--json") }
	var senders sync.WaitGroup
	for first := range nodes {
		senders.Go(func() {
			for i := first; i < count; i += len(nodes) {
				send(i)
			}
		})
	}
	senders.Wait()
	send(count) // a duplicate of an earlier message would arrive before this one, and be caught
	for _, e := range sent {
		e.want(exitDone, fmt.Sprintf(`{"reached":%d,"complete":true}`, len(nodes)))
	}
	for _, listener := range listeners {
		times := map[string]int{}
		for _, h := range heard(listener.wait().want(exitDone)) {
			times[*h.Data]++
		}
		for i := range sent {
			if got := times[strconv.Itoa(i)]; got != 1 {
				t.Fatalf("a listener printed message %d %d times", i, got)
			}
		}
	}
}

func TestEightProcessesHearEachMessageOnceAndListTheLiving(t *testing.T) {
	slow(t)
	const size, count = 8, 200
	for name, flags := range map[string][]string{
		"chord":     {"--overlay", "chord"},
		"pastry":    {"--overlay", "pastry"},
		"can":       {"--overlay", "can"},
		"proximity": {"--proximity-ids", "prefix"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nodes := startNetwork(t, size-1, flags...)
			started := time.Now()
			nodes = append(nodes, startNode(t, nodes[0].joinFlags("--tag", "rack=7")...))
			awaitMembers(t, nodes, "a new node", started)
			nodes[0].do("members").want(exitDone, "rack=7", nodes[size-1].status().Addrs[0])

			hearEachOnce(t, nodes, count)

			killed := time.Now()
			nodes[1].kill()
			nodes = slices.Delete(nodes, 1, 2)
			awaitMembers(t, nodes, "a killed node", killed)
			nodes[0].do("broadcast", "news", "again").want(exitDone, "reached 7 members")
		})
	}
}

func TestListenerGetsTheExactBytesAndATerminalGetsText(t *testing.T) {
	t.Parallel()
	node := startNode(t)
	exact, text := node.listen("t", "--json", "--count", "4"), node.listen("t")
	largest := strings.Repeat("x", broadcast.MaxMessage)
	for _, data := range []string{"", "\xff\x00", largest, "a\x1b[2J\nb"} {
		invoke(t, data, "--data", node.dir, "broadcast", "t", "-").want(exitDone, "reached 1 member")
	}
	got := heard(exact.wait().want(exitDone))
	if *got[0].Data != "" || string(got[1].Binary) != "\xff\x00" || *got[2].Data != largest || got[3].From != node.status().PeerID {
		t.Errorf("heard %.40v", got)
	}
	text.awaitOutput(`a\x1b[2J\nb`)
	node.stop().want(exitDone)
	text.wait().want(exitUnavailable, "the node")
}

func TestBadBroadcastsAndTagsExit2AndSayWhy(t *testing.T) {
	dir := t.TempDir()
	invoke(t, strings.Repeat("x", 1<<20), "--data", dir, "broadcast", "t", "-").want(exitBadInput, "1 MiB", "1048575")
	for words, args := range map[string][]string{
		"topic is empty":     {"broadcast", "", "x"},
		"limit is 255":       {"listen", strings.Repeat("t", 256)},
		"--count":            {"listen", "t", "--count", "0"},
		"control characters": {"run", "--listen", onTCP, "--tag", "a=\x1b"},
		"prefix or nearest":  {"run", "--listen", onTCP, "--proximity-ids", "close"},
		"cannot count hops":  {"run", "--listen", onTCP, "--proximity-metric", "hops"},
		"not a term":         {"run", "--listen", onTCP, "--proximity-metric", "rtt=NaN"},
	} {
		invoke(t, "", append([]string{"--data", dir}, args...)...).want(exitBadInput, words)
	}
}
