package main

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/internal/gateway/api"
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

func awaitMembers(t *testing.T, nodes []*process) {
	t.Helper()
	eventually(t, "every node lists all, and no others", func() bool {
		return !slices.ContainsFunc(nodes, func(p *process) bool {
			return len(printed[api.Roster](p.do("members", "--json")).Members) != len(nodes)
		})
	})
}

func TestEveryProcessHearsEachMessageOnceAndListsTheLiving(t *testing.T) {
	slow(t)
	const size, count = 4, 20
	for _, flags := range [][]string{{"--overlay", "chord"}, {"--overlay", "pastry", "--proximity-ids", "prefix"}, {"--overlay", "can"}} {
		t.Run(flags[1], func(t *testing.T) {
			t.Parallel()
			nodes := startNetwork(t, size-1, flags...)
			nodes = append(nodes, startNode(t, nodes[0].joinFlags("--tag", "rack=7")...))
			var listeners []*process
			for _, node := range nodes {
				listeners = append(listeners, node.listen("news", "--json", "--count", strconv.Itoa(count)))
			}
			for i := range count {
				nodes[i%size].do("broadcast", "news", strconv.Itoa(i), "--json").want(exitDone, `{"reached":4,"complete":true}`)
			}
			for _, listener := range listeners {
				for i, h := range heard(listener.wait().want(exitDone)) {
					if *h.Data != strconv.Itoa(i) {
						t.Fatalf("message %d is %q", i, *h.Data)
					}
				}
			}
			awaitMembers(t, nodes)
			nodes[0].do("members").want(exitDone, "rack=7", nodes[size-1].status().Addrs[0])
			nodes[1].kill()
			nodes[0].do("broadcast", "news", "again").want(exitDone, "reached 3 members")
			awaitMembers(t, slices.Delete(nodes, 1, 2))
		})
	}
}

func TestListenerGetsTheExactBytesAndATerminalGetsText(t *testing.T) {
	t.Parallel()
	node := startNode(t)
	exact, text := node.listen("t", "--json", "--count", "4"), node.listen("t")
	largest := strings.Repeat("x", waypost.MaxMessage)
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
