package main

import (
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/api"
	"github.com/waypost/waypost/internal/stack"
)

// limitFiles stands in for a full disk: the process can write no file past size.
func (p *process) limitFiles(size uint64) {
	var limit unix.Rlimit
	err := unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &limit)
	if err == nil {
		limit.Cur = min(size, limit.Max)
		err = unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil)
	}
	if err != nil {
		p.tb.Fatal(err)
	}
}

func TestFullDiskOfALoneNodeFailsTheWriteAndLeavesTheStoreWhole(t *testing.T) {
	slow(t)
	node := startNode(t)
	putDevices(node, 5)
	node.limitFiles(32 << 10)
	node.do("put", "192.0.2.1", "--attr", "notes="+strings.Repeat("x", 40<<10)).want(exitUnavailable, "disk is full")
	node.awaitHealth(waypost.HealthFailing, "disk is full")
	wantDevices(node, 5)

	node.limitFiles(unix.RLIM_INFINITY)
	node.putDevice(5).want(exitDone)
	node.awaitHealth(waypost.HealthOK)
	node.kill()
	wantDevices(node.restart().ready(), 6)
}

func TestNodeWithAFullDiskStepsAsideAndComesBack(t *testing.T) {
	slow(t)
	const devices = 40
	nodes := startNetwork(t, 4)
	putDevices(nodes[0], 5)
	full := nodes[3]
	listener := spawn(t, full.dir, "listen", "news")
	listener.awaitOutput("listening")
	full.limitFiles(1)
	for i := 5; i < devices; i++ {
		nodes[i%len(nodes)].putDevice(i).want(exitDone)
	}
	full.awaitHealth(waypost.HealthFailing, "stepped aside")
	wantDevices(full, devices)
	eventually(t, "the others list it as aside", func() bool {
		return slices.ContainsFunc(nodes[0].members("--all"), func(m api.Member) bool { return m.Aside })
	})
	eventually(t, "its listener hears through a member", func() bool {
		nodes[0].do("broadcast", "news", "still here")
		return strings.Contains(listener.output.String(), "still here")
	})

	full.limitFiles(unix.RLIM_INFINITY)
	full.awaitHealth(waypost.HealthOK)
	full.awaitOutput("health is ok")
	eventually(t, "it is a member again", func() bool { return len(nodes[0].members()) == len(nodes) })
	wantDevices(full, devices)
}

// Linux would let the process run on, with files that no name leads to.
func TestNodeWhoseFolderIsDeletedSaysSoAndLosesNoWrite(t *testing.T) {
	slow(t)
	nodes := startNetwork(t, 2, "--replicas", "1")
	putDevices(nodes[0], 20)
	must(t, os.RemoveAll(nodes[1].dir))
	nodes[1].awaitOutput("health is failing: the data folder has been deleted")
	for i := 20; i < 40; i++ {
		nodes[0].putDevice(i).want(exitDone)
	}
	nodes[1].stop()
	nodes[0].awaitHealth(waypost.HealthOK)
	wantDevices(nodes[0], 40)
}

// Exit code 2 would keep a service manager from starting it again.
func TestCrashDoesNotExitLikeABadSetting(t *testing.T) {
	t.Parallel()
	node := startNode(t)
	must(t, unix.Prlimit(node.cmd.Process.Pid, unix.RLIMIT_CORE, new(unix.Rlimit), nil))
	must(t, node.cmd.Process.Signal(unix.SIGQUIT)) // the runtime ends on this as it does on a panic
	node.wait()
	if how := node.cmd.ProcessState.Sys().(syscall.WaitStatus); how.Signal() != unix.SIGABRT {
		t.Errorf("it ended with %s", node.cmd.ProcessState)
	}
}

func TestWokenNodeShowsNothingOld(t *testing.T) {
	slow(t)
	const devices = 30
	nodes := startNetwork(t, 4)
	putDevices(nodes[0], devices)
	freeze(nodes[3])
	for i := range 2 * devices {
		mac, ip, _ := device(i)
		nodes[0].do("put", mac, ip, "--attr", "state=renewed").want(exitDone)
	}
	must(t, nodes[3].cmd.Process.Signal(unix.SIGCONT))
	for i := range 2 * devices {
		_, ip, _ := device(i)
		for _, node := range []*process{nodes[3], nodes[1]} {
			got := node.do("get", ip, "--json")
			if got.code == exitNotFound || strings.Contains(got.stdout, `"complete":true`) && !strings.Contains(got.stdout, "renewed") {
				t.Fatalf("%s: exit %d: %s", ip, got.code, got.stdout)
			}
		}
	}
}

// A killed process's connections are closed for it. One that hangs, like a
// machine that has lost power, says nothing at all.
func TestEightNodesKeepEveryRecordWhenTwoFallSilent(t *testing.T) {
	slow(t)
	for _, overlay := range stack.Overlays() {
		t.Run(overlay, func(t *testing.T) {
			t.Parallel()
			outliveTwo(t, overlay, freeze)
		})
	}
}

func freeze(nodes ...*process) {
	for _, node := range nodes {
		must(node.tb, node.cmd.Process.Signal(unix.SIGSTOP))
	}
}
