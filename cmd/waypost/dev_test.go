package main

import (
	"net"
	"slices"
	"strings"
	"testing"
)

func TestDevTranslatesThePapersRecordFromEachOfItsSixKeys(t *testing.T) {
	t.Parallel()
	type shown struct{ Lookups []devLookup }
	lookups := printed[shown](invoke(t, "", "dev", "--once", "--json").want(exitDone)).Lookups
	types, hops := map[string]bool{}, 0
	for _, lookup := range lookups {
		if len(lookup.Records) != 1 || len(lookup.Records[0].Keys) != 6 || !slices.Contains(lookup.Records[0].Keys, lookup.Key) {
			t.Errorf("%s gave %+v", lookup.Key, lookup.Records)
		}
		types[string(lookup.Key.Type())] = true
		hops += lookup.Hops
	}
	if len(types) != 6 {
		t.Errorf("looked up %v in %d hops, want six types", types, hops)
	}
}

func TestDevPrintsALinkAndADigCommandThatWork(t *testing.T) {
	t.Parallel()
	dev := spawn(t, t.TempDir(), "dev", "--nodes", "2")
	link, dig := dev.said(`(http://127\.0\.0\.1:\d+)/#token=(\w+)`), dev.said(`dig @(\S+) -p (\d+) (\S+)`)
	wantFetched(t, link[0], "", "<title>waypost")
	wantFetched(t, link[0]+"/v1/records?key=10.10.10.10", link[1], dig[2])
	wantResolved(t, net.JoinHostPort(dig[0], dig[1]), dig[2]+".", "10.10.10.10")
	dev.stop().want(exitDone)
}

func TestDevStaysUpAndTheLookupThatItSuggestsWorks(t *testing.T) {
	t.Parallel()
	file := tempFile(t, "devices", `{"scope": "lab", "keys": {"ip": "192.0.2.9", "dns": "gate.example.org"}}`)
	dev := spawn(t, t.TempDir(), "dev", "--nodes", "2", file)
	dev.do(strings.Fields(dev.said(`  waypost (get .*)`)[0])...).want(exitDone, "gate.example.org")
	dev.stop().want(exitDone)
}

func TestRunRefusesTheFolderThatDevServesAndLeavesNoNodeInIt(t *testing.T) {
	t.Parallel()
	dev := spawn(t, t.TempDir(), "dev", "--nodes", "1").ready()
	dev.do("run", "--listen", onTCP).want(exitUnavailable, "in use")
	if belongsToNode(dev.dir) {
		t.Error("the node that was refused made its files")
	}
}
