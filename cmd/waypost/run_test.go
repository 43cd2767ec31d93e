package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/waypost/waypost"
)

func TestPrintedCommandJoinsAndARestartNeedsNoFlags(t *testing.T) {
	t.Parallel()
	deep := filepath.Join(t.TempDir(), strings.Repeat("deep/", 40))
	first := spawn(t, deep, "run", "--listen", onTCP, "--overlay", "chord", "--replicas", "1").ready()
	first.awaitOutput("--secret-file")
	_, command, _ := strings.Cut(first.output.String(), "waypost run ")
	second := startNode(t, strings.Fields(command)...)
	before := second.status()
	if before.Overlay != "chord" || before.Replicas != 1 || before.Publisher != first.status().Publisher {
		t.Fatalf("the joiner did not learn the network: %+v", before)
	}
	second.restart().wait().want(exitUnavailable, "in use")
	putDevices(second, 10)

	second.stop().want(exitDone)
	wantDevices(first, 10) // with one replica, only a hand-over can have brought them all
	second = second.restart().ready()
	if after := second.status(); after.PeerID != before.PeerID || !slices.Equal(after.Addrs, before.Addrs) || after.Peers != 1 {
		t.Errorf("the node came back as %+v, not %+v", after, before)
	}
	wantDevices(second, 10)
}

func TestNodeThatDoesNotFitTheNetworkIsRefusedAndSaysWhy(t *testing.T) {
	t.Parallel()
	first := startNode(t, "--overlay", "chord")
	addr := first.status().Addrs[0]
	wrong := spawnNode(t, "--join", addr, "--secret-file", tempFile(t, "other.key", string(waypost.NewSecret())))
	wrong.wait().want(exitBadInput, "network key differs", "--secret-file")
	first.awaitOutput("network key differs")
	spawnNode(t, "--join", addr, "--open").wait().want(exitBadInput, "private")
	spawnNode(t, first.joinFlags("--overlay", "can")...).wait().want(exitBadInput, "can", "chord")
	spawnNode(t, first.joinFlags("--replicas", "2")...).wait().want(exitBadInput, "replicas 2", "replicas 3")
	if peers := first.status().Peers; peers != 0 {
		t.Errorf("the network took in %d of them", peers)
	}
	wrong.restart(first.joinFlags("--listen", onTCP)...).ready()
}

func TestJoinAddressThatIsDownIsRetriedAndStatusSaysWhy(t *testing.T) {
	slow(t)
	first := startNode(t)
	flags := first.joinFlags()
	first.kill()
	second := spawnNode(t, flags...)
	eventually(t, "status says why", func() bool { return strings.Contains(second.do("status").stdout, "unreachable") })
	second.do("status", "--wait", "1s").want(exitUnavailable, "not ready")
	first.restart()
	second.ready()
}

func TestDamagedStoreIsReportedKeptAsideAndRefilled(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 2)
	putDevices(nodes[0], 5)
	nodes[1].kill()
	if err := os.WriteFile(filepath.Join(nodes[1].dir, "store", "tables"), []byte("rot"), 0o600); err != nil {
		t.Fatal(err)
	}
	nodes[1].restart().wait().want(exitUnavailable, "damaged", "kept aside")
	kept, _ := filepath.Glob(filepath.Join(nodes[1].dir, "store.damaged-*", "tables"))
	again := nodes[1].restart().ready()
	if len(kept) != 1 {
		t.Fatalf("kept aside: %q", kept)
	}
	again.do("status").want(exitDone, filepath.Dir(kept[0]))
	eventually(t, "the store is refilled", func() bool { return again.status().Copies == nodes[0].status().Copies })
	wantDevices(again, 5)
}
