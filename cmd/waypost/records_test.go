package main

import (
	"fmt"
	"slices"
	"testing"

	"github.com/waypost/waypost"
)

// device returns the keys of the i-th device of a test.
func device(i int) (mac, ip, name string) {
	high, middle, low := i>>16, i>>8&255, i&255
	return fmt.Sprintf("02:00:00:%02x:%02x:%02x", high, middle, low), fmt.Sprintf("10.%d.%d.%d", high, middle, low), fmt.Sprintf("host-%d.example.org", i)
}

func (p *process) putDevice(i int) ending {
	mac, ip, name := device(i)
	return p.do("put", mac, ip, name)
}

func putDevices(p *process, count int) {
	p.tb.Helper()
	for i := range count {
		p.putDevice(i).want(exitDone)
	}
}

func (p *process) wantDevice(i int) {
	p.tb.Helper()
	mac, ip, name := device(i)
	for _, key := range []string{mac, ip, name} {
		p.do("get", key).want(exitDone, mac, ip, name)
	}
}

func wantDevices(p *process, count int) {
	p.tb.Helper()
	for i := range count {
		p.wantDevice(i)
	}
}

func TestOldAddressFindsNothingFromAnyNode(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 5)
	a, b := nodes[0], nodes[1]
	a.do("put", "02:00:00:00:01:01", "192.0.2.1").want(exitDone)
	receipt := printed[waypost.Receipt](b.do("put", "192.0.2.2", "0200.0000.0101", "--json"))
	if receipt.ID != "mac:02:00:00:00:01:01" || receipt.Version == 0 || receipt.Copies < 6 {
		t.Errorf("got %+v", receipt)
	}
	for _, node := range nodes {
		node.do("get", "192.0.2.1", "--json").want(exitNotFound, `"records":[]`, `"values":[]`, `"complete":true`)
		node.do("get", "02-00-00-00-01-01", "--as", "ip").want(exitDone, "192.0.2.2")
	}
}

func TestRmAsksWhenSeveralRecordsHoldTheKey(t *testing.T) {
	t.Parallel()
	nodes := startNetwork(t, 2)
	a, b := nodes[0], nodes[1]
	for _, name := range []string{"x.example.org", "y.example.org", "z.example.org"} {
		a.do("put", name, "192.0.2.3").want(exitDone)
	}
	b.do("rm", "192.0.2.3").want(exitBadInput, "x.example.org", "z.example.org", "--all", "--id")
	b.do("rm", "192.0.2.3", "--id", "dns:X.example.org", "--json").want(exitDone, `{"removed":1}`)
	b.do("rm", "192.0.2.3", "--all", "--json").want(exitDone, `{"removed":2}`)
	a.do("get", "y.example.org").want(exitNotFound)
	a.do("rm", "y.example.org").want(exitNotFound)
}

func TestScopesKeepSitesApart(t *testing.T) {
	t.Parallel()
	nodes := startNetwork(t, 2)
	a, b := nodes[0], nodes[1]
	a.do("put", "192.168.1.1", "north.example.org", "--scope", "north", "--attr", "note=a, b\x1b[2J").want(exitDone)
	b.do("get", "192.168.1.1").want(exitNotFound)
	b.do("get", "192.168.1.1", "--scope", "north").want(exitDone, `note=a, b\x1b[2J`)
	b.do("search", "192.168.0.0/16", "--json").want(exitNotFound, `{"records":[],"complete":true}`)
	b.do("search", "192.168.0.0/16", "--all-scopes").want(exitDone, "north.example.org")
}

func TestSearchFindsWhatIsNear(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 2)
	a, b := nodes[0], nodes[1]
	for _, position := range []string{"-25.8448,28.1544", "-25.8450,28.1550", "-26.2,28.0"} {
		a.do("put", position).want(exitDone)
	}
	if found := printed[waypost.Answer](b.do("search", "gps:-25.845,28.155", "--within", "0.5km", "--json")); len(found.Records) != 2 {
		t.Errorf("found %+v", found)
	}
}

func TestRecordEndsWithItsTimeToLive(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 2)
	a, b := nodes[0], nodes[1]
	a.do("put", "192.0.2.4", "--ttl", "1d").want(exitDone)
	b.do("get", "192.0.2.4").want(exitDone, "expires")
	a.do("put", "192.0.2.4", "--ttl", "1s")
	eventually(t, "the record has ended", func() bool { return b.do("get", "192.0.2.4").code == exitNotFound })
}

func TestEveryNodeTracesAKeyToOneOwner(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 3)
	a := nodes[0]
	owner := printed[waypost.Route](a.do("trace", "192.0.2.5", "--json")).Owner
	for _, node := range nodes {
		route := printed[waypost.Route](node.do("trace", "192.0.2.5", "--json"))
		if route.Owner != owner || route.Path[0] != node.status().PeerID || route.Path[len(route.Path)-1] != owner ||
			len(route.Replicas) != 3 || !slices.Contains(route.Replicas, owner) {
			t.Errorf("got %+v, want a way to %s", route, owner)
		}
	}
}
