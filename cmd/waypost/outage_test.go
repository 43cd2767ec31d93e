package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
)

// awaitHealth waits until the node has a health, and its warnings have all the words.
func (p *process) awaitHealth(health string, words ...string) {
	p.tb.Helper()
	eventually(p.tb, "the node is "+health+" and says "+strings.Join(words, ", "), func() bool {
		status := p.status()
		said := strings.Join(status.Warnings, "\n")
		return status.Health == health && !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(said, word) })
	})
}

func (p *process) members(flags ...string) []api.Member {
	p.tb.Helper()
	return printed[api.MemberList](p.do(append([]string{"members", "--json"}, flags...)...).want(exitDone)).Members
}

// firstUnsure returns an unused address that the node cannot tell about.
func (p *process) firstUnsure() (ip string) {
	p.tb.Helper()
	i := 1000
	eventually(p.tb, "a lookup cannot tell", func() bool {
		_, ip, _ = device(i)
		i++
		return p.do("get", ip).code == exitUnavailable
	})
	return ip
}

func TestDeadMemberIsNamedUntilItIsForgotten(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 3, "--replicas", "1")
	// The one with the most copies dies, so that some of the addresses to be tried were its own.
	putDevices(nodes[0], 20)
	slices.SortFunc(nodes, func(a, b *process) int { return a.status().Copies - b.status().Copies })
	survivor, other, dead := nodes[0], nodes[1], nodes[2].status().PeerID
	client := startNode(t, survivor.joinFlags("--client")...)
	survivor.do("forget", dead).want(exitBadInput, "is alive")
	nodes[2].kill()

	for _, node := range []*process{survivor, other, client} {
		node.awaitHealth(waypost.HealthDegraded, "1 member is unreachable: "+dead, "waypost forget")
		unsure := node.firstUnsure()
		node.do("get", unsure).want(exitUnavailable, "could not tell", dead)
		node.do("rm", unsure).want(exitUnavailable, "could not tell", dead)
		node.do("search", "203.0.113.0/24").want(exitUnavailable, "could not tell", dead)
		node.do("export").want(exitUnavailable, "incomplete", dead)
		node.do("members", "--all").want(exitDone, "unreachable", dead)
		if status := node.status(); status.Unreachable != 1 || len(node.members("--all")) != 3 {
			t.Errorf("%+v", status)
		}
	}
	survivor.awaitOutput("health is degraded: 1 member is unreachable: " + dead)

	// The roster outlives the process.
	survivor.stop().want(exitDone)
	survivor = survivor.restart().ready()
	survivor.awaitHealth(waypost.HealthDegraded, dead)
	unsure := survivor.firstUnsure()

	survivor.do("forget", "nobody").want(exitBadInput, "no peer ID")
	survivor.do("forget", client.status().PeerID).want(exitBadInput, "not on the roster")
	survivor.do("forget", dead, other.status().PeerID).want(exitBadInput, "is alive")
	survivor.do("get", unsure).want(exitUnavailable)
	client.do("forget", dead, "--json").want(exitDone, `{"forgotten":1}`)
	for _, node := range []*process{survivor, other, client} {
		node.awaitHealth(waypost.HealthOK)
		node.retry("get", unsure).want(exitNotFound)
		node.retry("export").want(exitDone)
	}
	survivor.do("forget", dead).want(exitBadInput, "been forgotten")
}

func TestMemberThatStopsOnASignalIsNotMissed(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 2)
	putDevices(nodes[0], 5)
	nodes[1].stop().want(exitDone)
	eventually(t, "it is off the roster", func() bool { return len(nodes[0].members("--all")) == 1 })
	nodes[0].putDevice(5).want(exitDone) // which is on disk after the roster
	nodes[0].kill()
	last := nodes[0].restart().ready()
	last.do("get", "203.0.113.9").want(exitNotFound)
	if got := last.putDevice(6).want(exitDone); last.status().Health != waypost.HealthOK || strings.Contains(got.stderr, "warning") {
		t.Errorf("%+v, and a write says %q", last.status(), got.stderr)
	}

	// The one that left knows that the other may have taken writes since.
	last.kill()
	first := nodes[1].restart().ready()
	_, ip, _ := device(6)
	first.do("get", ip).want(exitUnavailable, "could not tell")
	first.putDevice(7).want(exitDone, "reached only 1 of the 2 nodes")
	first.do("import", tempFile(t, "hosts", "192.0.2.7 seven\n"), "--json").want(exitDone, `"short_writes":1`, "fewer nodes")
}

func TestForgetAfterGivesUpADeadMember(t *testing.T) {
	slow(t)
	spawnNode(t, "--forget-after", "soon").wait().want(exitBadInput, "--forget-after")
	nodes := startNetwork(t, 3, "--forget-after", "3s")
	eventually(t, "all are listed", func() bool { return len(nodes[0].members("--all")) == 3 })
	nodes[2].kill()
	nodes[0].awaitOutput("1 member is unreachable")
	eventually(t, "it is forgotten", func() bool { return len(nodes[0].members("--all")) == 2 })
	nodes[0].awaitHealth(waypost.HealthOK)
}

func TestLaterOfTwoNodesWithOneIdentityStops(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 3)
	putDevices(nodes[0], 10)
	nodes[2].stop().want(exitDone)
	clone := t.TempDir()
	must(t, os.CopyFS(clone, os.DirFS(nodes[2].dir)))
	original := nodes[2].restart().ready()
	id, remedy := original.status().PeerID, filepath.Join(clone, "identity.key")
	spawn(t, clone, "run").wait().want(exitBadInput, "already running as "+id, remedy)

	// Once the original has moved, only the members know where it is.
	original.stop().want(exitDone)
	original = original.restart("--listen", onQUIC).ready()
	eventually(t, "the members have its address", func() bool {
		return !slices.ContainsFunc(nodes[:2], func(p *process) bool { return !strings.Contains(p.do("members").stdout, "quic") })
	})
	spawn(t, clone, "run").wait().want(exitBadInput, "already running as "+id, remedy)
	for i := 10; i < 20; i++ {
		nodes[i%2].putDevice(i).want(exitDone)
	}
	wantDevices(original, 20)

	must(t, os.Remove(remedy))
	renamed := spawn(t, clone, "run").ready()
	eventually(t, "all four are members", func() bool { return len(renamed.members()) == 4 })
	for _, node := range []*process{renamed, original, nodes[0]} {
		node.awaitHealth(waypost.HealthOK)
	}
}

func TestNodeThatFoundedAnEmptyNetworkCanStillJoin(t *testing.T) {
	slow(t)
	member := startNode(t, "--overlay", "chord")
	putDevices(member, 3)
	for name, flags := range map[string][]string{
		"with a key of its own":  nil,
		"with the network's key": {"--secret-file", filepath.Join(member.dir, "network.key")},
		"open":                   {"--open"},
	} {
		lost := startNode(t, flags...)
		lost.stop().want(exitDone, "starting a new network")
		lost = lost.restart(member.joinFlags()...).ready()
		wantDevices(lost, 3)
		lost.stop().want(exitDone)
		if lost = lost.restart().ready(); lost.status().Overlay != "chord" {
			t.Errorf("%s: %+v", name, lost.status())
		}
		lost.stop()
	}

	cutOff, flags := startNode(t, "--secret-file", filepath.Join(member.dir, "network.key")), member.joinFlags()
	cutOff.stop()

	used := startNode(t)
	used.putDevice(9).want(exitDone)
	used.stop()
	used.restart(member.joinFlags()...).wait().want(exitBadInput, "export them")
	used.restart().ready().awaitDevice(9)

	// While the network is out of reach, such a node does not take its own emptiness for the truth.
	id := member.status().PeerID
	member.stop()
	cutOff.restart(flags...).ready().awaitHealth(waypost.HealthDegraded, id, "could not tell")
}
