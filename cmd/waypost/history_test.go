package main

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/devnet"
)

func TestHistoryWatchAndConflictsThroughANodeWithNoMirror(t *testing.T) {
	t.Parallel()
	west := startNode(t, "--site", "west")
	east := startNode(t, west.joinFlags("--site", "east", "--mirror=false")...)
	if ours, theirs := east.status(), west.status(); ours.Site != "east" || ours.Mirror != nil || theirs.Mirror == nil {
		t.Fatalf("their statuses are %+v and %+v", ours, theirs)
	}
	east.do("members").want(exitDone, "site     west", "mirror   yes")
	watch := spawn(t, east.dir, "watch", "10.0.0.0/24", "--json", "--count", "3")
	watch.awaitOutput("watching")

	const first, second, third = "02:00:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:00:03"
	east.do("put", first, "10.0.0.1").want(exitDone)
	east.do("rm", first).want(exitDone)
	east.do("put", second, "10.0.0.1").want(exitDone)
	east.do("conflicts").want(exitDone, "no conflicts")
	east.do("put", third, "10.0.0.1").want(exitDone)
	east.do("conflicts").want(exitDone, "ip:10.0.0.1 is held by different MACs", second, third)
	east.do("conflicts", "--scope", "lab", "--json").want(exitDone, `"conflicts":[]`)

	var events []string
	for _, line := range strings.Split(strings.TrimSpace(watch.wait().want(exitDone).stderr), "\n")[1:] {
		var c waypost.Change
		must(t, json.Unmarshal([]byte(line), &c))
		events = append(events, c.Event+" "+c.Record.ID)
	}
	if want := []string{"added mac:" + first, "removed mac:" + first, "added mac:" + second}; !slices.Equal(events, want) {
		t.Errorf("the watcher printed %q, want %q", events, want)
	}

	history := printed[waypost.History](east.do("history", "10.0.0.1", "--json").want(exitDone, `"until":null`))
	if len(history.Periods) != 3 || history.Periods[0].Writer != east.status().PeerID {
		t.Fatalf("the history is %+v", history)
	}
	// A time can be pasted as it is printed.
	from := strings.Fields(strings.SplitN(east.do("history", "10.0.0.1").want(exitDone).stdout, "from", 2)[1])[0]
	east.do("get", "10.0.0.1", "--at", from, "--as", "mac").want(exitDone, first)
	east.do("get", "10.0.0.1", "--at", history.Periods[0].Until.Format(time.RFC3339Nano)).want(exitNotFound, "no record held")
	east.do("get", "10.0.0.1", "--at", "2h ago").want(exitUnavailable, "could not tell", "the history begins")
	east.do("get", "10.0.0.1", "--at", "2999-01-01").want(exitBadInput, "--at", "future")
	east.do("history", "10.0.0.2").want(exitNotFound)
	east.do("history", "10.0.0.0/24").want(exitBadInput, "is a subnet")
	east.do("watch", "--since", "2h ago", "--count", "1", "--json").want(exitDone, "may have been missed", `"missed":{`, first)
}

func TestWithNoMirrorThePastSaysHowToGetOne(t *testing.T) {
	t.Parallel()
	node := startNode(t)
	for _, args := range [][]string{{"history", "10.0.0.1"}, {"get", "10.0.0.1", "--at", "1s ago"}, {"conflicts"}, {"watch", "--since", "1s ago"}} {
		node.do(args...).want(exitUnavailable, "--mirror", "--site")
	}
}

func TestDevHasTwoSitesAPastAndAConflict(t *testing.T) {
	t.Parallel()
	dev := spawn(t, t.TempDir(), "dev", "--nodes", "3").ready()
	eventually(t, "both sites have reported", func() bool {
		members := dev.do("members").want(exitDone).stdout
		return strings.Contains(members, "site     west") && strings.Contains(members, "site     east")
	})
	eventually(t, "the mirror has the sample", func() bool { return dev.status().Mirror.Records == strings.Count(string(devnet.Sample), "\n") })
	dev.do("history", devnet.PastAddress).want(exitDone, "laptop", "camera", "printer")
	dev.awaitOutput("conflicts")
	_, suggested, _ := strings.Cut(dev.output.String(), " --at ")
	dev.do("get", devnet.PastAddress, "--at", strings.Fields(suggested)[0]).want(exitDone, "laptop")
	dev.do("conflicts").want(exitDone, "kiosk", "projector")
}
