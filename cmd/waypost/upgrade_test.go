//go:build upgrade

package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	latest "github.com/waypost/waypost/internal/release"
	"github.com/waypost/waypost/internal/stack"
)

// buildRelease returns the path of the latest release's program.
func buildRelease(t *testing.T) string {
	source, program := t.TempDir(), filepath.Join(t.TempDir(), "waypost")
	must(t, latest.Extract(t.Context(), source))
	build := exec.CommandContext(t.Context(), "go", "build", "-o", program, "./cmd/waypost")
	build.Dir = source
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("cannot build the release: %v\n%s", err, out)
	}
	return program
}

// An old node runs the latest release. A new one runs the working tree, for
// which the test binary stands in. `make check-upgrade` picks this test by name.
func TestUpgradeLosesNothingAndOldAndNewNodesServeEachOther(t *testing.T) {
	oldProgram := buildRelease(t)
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) {
			t.Parallel()
			upgradeNetwork(t, oldProgram, overlay)
		})
	}
	t.Run("alone", func(t *testing.T) {
		t.Parallel()
		upgradeLoneNode(t, oldProgram)
	})
	t.Run("to sites", func(t *testing.T) {
		t.Parallel()
		upgradeToSites(t, oldProgram)
	})
}

func upgradeNetwork(t *testing.T, oldProgram, overlay string) {
	// With more nodes than replicas, each restart moves records between nodes.
	const size, crashed = 4, 2
	nodes := []*process{spawnProgram(t, oldProgram, t.TempDir(), "run", "--listen", onTCP, "--overlay", overlay).ready()}
	joinOld := func() *process {
		return spawnProgram(t, oldProgram, t.TempDir(), append([]string{"run"}, nodes[0].joinFlags("--listen", onTCP)...)...).ready()
	}
	for range size - 1 {
		nodes = append(nodes, joinOld())
	}
	services := advertiseEverywhere(nodes, overlay)
	load := newWorkload(t)

	// step changes the network under load, and then checks every pair of nodes.
	step := func(name string, change func(*round)) {
		load.during(name, nodes, change)
		awaitMembers(t, nodes, name, time.Now())
		load.verify(nodes)
		exchangeRecords(nodes)
		hearEachOnce(t, nodes, len(nodes))
		awaitServices(t, nodes, services)
		exchangeServices(nodes)
	}

	step("the join of a new node", func(round *round) {
		nodes = append(nodes, startNode(t, nodes[0].joinFlags()...))
		round.include(nodes[len(nodes)-1])
	})
	for i, old := range nodes[:size] {
		step(fmt.Sprintf("the upgrade of node %d", i), func(round *round) {
			id := old.status().PeerID
			round.exclude(old)
			if i == crashed {
				old.kill()
			} else {
				old.stop().want(exitDone)
			}
			round.awaitProgress() // the node misses these writes and removals
			nodes[i] = old.restart().ready()
			if got := nodes[i].status().PeerID; got != id {
				t.Fatalf("node %d was %s, and is now %s", i, id, got)
			}
			round.include(nodes[i])
		})
	}
	useOldCommands(t, oldProgram, nodes, services[0])
	step("the join of an old node", func(round *round) {
		nodes = append(nodes, joinOld())
		round.include(nodes[len(nodes)-1])
	})
}

// In a network, the replicas would refill a store that the new program had
// misread or dropped. A lone node has only its own folder.
func upgradeLoneNode(t *testing.T, oldProgram string) {
	dir, load := t.TempDir(), newWorkload(t)
	startOld := func() *process { return spawnProgram(t, oldProgram, dir, "run", "--listen", onTCP).ready() }

	// A stop moves the log into the tables, and a kill leaves later writes in it.
	old := startOld()
	load.during("the first run", []*process{old}, (*round).awaitProgress)
	old.stop().want(exitDone)
	old = startOld()
	load.during("the second run", []*process{old}, (*round).awaitProgress)
	old.kill()

	load.verify([]*process{old.restart().ready()})
}

// upgradeToSites gives a network sites and mirrors one node at a time, while an old member is among them.
func upgradeToSites(t *testing.T, oldProgram string) {
	old := spawnProgram(t, oldProgram, t.TempDir(), "run", "--listen", onTCP).ready()
	const count = 40
	put := func(node *process, from int) {
		for i := range count / 2 {
			node.do("put", fmt.Sprint("10.0.0.", from+i)).want(exitDone)
		}
	}
	put(old, 0)
	west, east := startNode(t, old.joinFlags("--site", "west")...), startNode(t, old.joinFlags("--site", "east")...)
	put(west, count/2)
	oldID := old.status().PeerID
	east.do("status").want(exitDone, "too old for sites and mirrors: "+oldID)
	for i := range count {
		for _, node := range []*process{old, east} {
			node.do("get", fmt.Sprint("10.0.0.", i)).want(exitDone)
		}
	}
	east.do("history", "10.0.1.1").want(exitUnavailable, "could not tell")
	old.do("get", "10.0.0.1", "--at", "1s ago").want(exitUnavailable, "older release")

	old.stop().want(exitDone)
	upgraded := old.restart("--site", "north").ready()
	for _, node := range []*process{west, east, upgraded} {
		eventually(t, "the mirror has every record", func() bool {
			status := node.status()
			return status.Mirror.Records == count && status.Mirror.LagMS == 0 && len(status.Warnings) == 0
		})
	}
}

// useOldCommands runs the old program's commands against a new node, as a script may.
func useOldCommands(t *testing.T, oldProgram string, nodes []*process, service standingService) {
	do := func(args ...string) ending { return spawnProgram(t, oldProgram, nodes[0].dir, args...).wait() }
	do("put", "old.example.org", "192.0.2.1").want(exitDone)
	do("get", "192.0.2.1", "--as", "dns").want(exitDone, "old.example.org")
	do("rm", "old.example.org").want(exitDone, "removed 1 record")
	do("get", "192.0.2.1").want(exitNotFound)
	do("broadcast", "news", "hello").want(exitDone, fmt.Sprintf("reached %d members", len(nodes)))
	do("service", "find", service.name, "--scheme", service.scheme).want(exitDone, service.provider)
}

// exchangeRecords has each node write a record that every node reads and the next one removes.
func exchangeRecords(nodes []*process) {
	for i, writer := range nodes {
		name := fmt.Sprintf("node-%d.example.org", i)
		writer.do("put", name, "--attr", "state=shared").want(exitDone)
		for _, reader := range nodes {
			reader.do("get", name).want(exitDone, "state=shared")
		}
		nodes[(i+1)%len(nodes)].do("rm", name).want(exitDone)
		for _, reader := range nodes {
			reader.do("get", name).want(exitNotFound)
		}
	}
}

// exchangeServices has each node advertise a service that every node finds, and withdraw it.
func exchangeServices(nodes []*process) {
	for _, provider := range nodes {
		id := provider.status().PeerID
		provider.do("service", "advertise", "print", "127.0.0.1:631").want(exitDone)
		for _, seeker := range nodes {
			seeker.do("service", "find", "print").want(exitDone, id)
		}
		provider.do("service", "withdraw", "print").want(exitDone)
		for _, seeker := range nodes {
			seeker.do("service", "find", "print").want(exitNotFound)
		}
	}
}

// standingService is advertised once, on an old node, and must outlive the upgrade.
type standingService struct{ name, scheme, provider string }

// advertiseEverywhere gives each node a service under each scheme that the overlay can run.
func advertiseEverywhere(nodes []*process, overlay string) (services []standingService) {
	schemes := []string{"near", "tree"}
	if overlay != "can" {
		schemes = append(schemes, "pass", "cpass")
	}
	for i, node := range nodes {
		for _, scheme := range schemes {
			s := standingService{fmt.Sprintf("%s-%d", scheme, i), scheme, node.status().PeerID}
			// The TTL is short, so that it is renewed often during the upgrade.
			node.do("service", "advertise", s.name, "127.0.0.1:80", "--scheme", scheme, "--ttl", "10s").want(exitDone)
			services = append(services, s)
		}
	}
	return services
}

// awaitServices waits until every node finds every service. A node that has
// restarted advertises its own again in the background.
func awaitServices(t *testing.T, nodes []*process, services []standingService) {
	t.Helper()
	for i, seeker := range nodes {
		for _, s := range services {
			var found ending
			eventually(t, fmt.Sprintf("node %d finds %s", i, s.name), func() bool {
				found = seeker.do("service", "find", s.name, "--scheme", s.scheme)
				return found.code == exitDone
			})
			found.want(exitDone, s.provider)
		}
	}
}
